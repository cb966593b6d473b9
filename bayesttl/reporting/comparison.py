"""What `compare` prints."""

import math

from ..results.comparison import Comparison, Ranked
from .layout import blocks, paragraphs, table

#: The ln B from which a preference is mild, strong and decisive: Kass and Raftery's (1995) scale.
_MILD, _STRONG, _DECISIVE = 1, 3, 5
#: A lead within this many of its standard errors is not clear either.
_CLEAR = 2


def comparison_text(summary: Comparison) -> str:
    entries = summary.results
    rows = [
        [
            e.result + (" (not trusted)" if e.trusted is False else ""),
            e.label,
            f"{e.log_evidence:.2f} ± {e.error:.2f}",
            "unranked" if e.log_bayes_factor is None else f"{e.log_bayes_factor:.2f}",
            "" if e.probability is None else f"{e.probability:.3f}",
            e.method,
        ]
        for e in entries
    ]
    warnings = [
        f"{e.result} did not converge, so it is unranked." for e in entries if not e.converged
    ]
    warnings += [
        f"{e.result} is not trusted: its data contradict it, whatever its rank."
        for e in entries
        if e.trusted is False
    ]
    return blocks(
        table(["result", "model", "ln Z", "ln B", "probability", "method"], rows),
        _preference(*entries[:2])
        if summary.best
        else "Nothing is ranked: fewer than two results converged.",
        paragraphs(warnings, "Warning: "),
    )


def _preference(best: Ranked, second: Ranked) -> str:
    lead = best.log_evidence - second.log_evidence
    noise = _CLEAR * math.hypot(best.error, second.error)
    steps = ((max(_MILD, noise), "not clearly"), (_STRONG, "mildly"), (_DECISIVE, "strongly"))
    strength = next((word for limit, word in steps if lead < limit), "decisively")
    return f"The {best.label} model is preferred, {strength} (ln B = {lead:.1f} over the next)."
