"""Expected widths, blind directions and TTL left over for a scenario, without simulating it."""

from collections.abc import Mapping, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..files.storage import PathLike
from ..reporting.outcomes import forecast_text
from ..results.forecast import Forecast, Scan, ScanRow
from ..settings import with_absolute_paths
from ..simulation.forecasting import expectation, recommended_band
from ..simulation.scans import scan_step
from ..simulation.scenario import load_scenario
from .outcome import Outcome


def forecast(
    scenario: PathLike,
    *,
    scan: tuple[str, Sequence[Any]] | None = None,
    changes: Mapping[str, Any] | None = None,
    **options: Any,
) -> Outcome[Forecast]:
    """What a fit of a scenario would find. The `options` of `fit` override its ``[fit]`` table.

    `scan` is a key and its values. The key is "mosa_yaw", "duration", "band", "manoeuvre" (the
    amplitude in rad), or any dotted key of a scenario, such as "noise.dws".
    """
    changes = with_absolute_paths(changes)
    with threadpool_limits(1):
        loaded = load_scenario(scenario, changes, options)
        expected, scanned = expectation(loaded), None
        if scan is not None:
            key, values = scan
            if not len(values):
                raise InputError(f"the scan of '{key}' has no values")
            rows = []
            for value in values:
                step = scan_step(loaded, key, value, expected.band)
                varied = load_scenario(
                    scenario, [changes, {"fit": options}, with_absolute_paths(step)]
                )
                rows.append(ScanRow(value=value, **dict(expectation(varied))))
            scanned = Scan(key=key, rows=rows)
        summary = Forecast(
            **dict(expected), recommended_band=recommended_band(loaded), scan=scanned
        )
    return Outcome(summary, forecast_text(summary))
