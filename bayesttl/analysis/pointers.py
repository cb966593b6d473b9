"""Pointing the way from a fit that is not trusted to the other series that explain it."""

import shlex

from ..compression.other_series import Suspect
from ..results.stored import StoredFit
from ..results.summary import Summary
from .contradictions import BEYOND_TTL


def wants_explaining(summary: Summary) -> bool:
    """Whether a fit failed in a way that other series could explain, for no known cause."""
    check = summary.check
    if summary.trusted or check is None:
        return False
    return check.likely_cause is None and check.residual_over_model < BEYOND_TTL


def with_pointer(fit: StoredFit, found: list[Suspect]) -> StoredFit:
    """The fit, with a last warning that names the series and the flags that take them in."""
    if not found:
        return fit
    followed, witnesses = ([s.name for s in found if s.role == r] for r in ("follow", "witness"))
    parts = [f"the couplings follow {' and '.join(followed)}"] * bool(followed)
    parts += [f"the lengths also respond to {' and '.join(witnesses)}"] * bool(witnesses)
    flags = " ".join(f"--{suspect.role} {shlex.quote(suspect.name)}" for suspect in found)
    sentence = (
        f"Other series in the data explain what this fit leaves: {', and '.join(parts)}. "
        f"Fit again, and add {flags}"
    )
    record = fit.record.model_copy(update={"warnings": [*fit.record.warnings, sentence]})
    return StoredFit(record, fit.groups)
