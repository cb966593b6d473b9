"""Gaps of a few seconds are bridged: they cost little, leak nothing, and add no information."""

import numpy as np
import pytest
from support import NO_DRIFT, assert_honest, fitted, fitted_columns, simulated, width

GAPS = {"gaps": [{"start": 500, "duration": 5, "count": 12, "every": 857}]}


@pytest.mark.parametrize("mode", ["links", "raw"])
def test_a_gap_costs_under_four_minutes(mode):
    # A free sensor's part of the width varies by some percent with the data, and would hide this.
    whole, stated, holed = (
        fitted(NO_DRIFT | {"mode": mode} | more, model="static", channels="all", sensor=sensor)
        for more, sensor in (({}, "stated"), (GAPS, "stated"), (GAPS, "free"))
    )
    used = holed.record.data.share_used / whole.record.data.share_used
    assert 150 < (1 - used) * whole.record.data.share_used * 10_800 / 12 < 240
    assert width(stated) / width(whole) == pytest.approx(used**-0.5, rel=0.04)
    assert holed.record.check.residual_over_model == pytest.approx(1, abs=0.05)
    assert holed.trusted and not holed.warnings and not holed.record.data.glitches
    assert_honest(holed)


def test_every_kind_of_short_gap_gives_one_result():
    columns = simulated({"duration": "2 h"}).columns
    gaps = np.r_[2000:2007, 2100:2101, 5000:5040]

    def blanked(name):
        values = columns[name].copy()
        values[gaps] = np.nan
        return columns | {name: values}

    def fit(columns, **options):
        return fitted_columns(columns, model="static", **options)

    excluded = fit(columns, exclude=[(2000, 2006), (2100, 2100), (5000, 5039)])
    assert excluded.record.data.share_used > 0.8
    for other in (blanked("eta_23"), {name: np.delete(x, gaps) for name, x in columns.items()}):
        np.testing.assert_allclose(fit(other).mean, excluded.mean, atol=1e-9)
