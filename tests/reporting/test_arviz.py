import arviz
import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesttl


def test_arviz_prints_the_widths_of_our_table(old):
    before = old.samples
    data = old.to_arviz()
    table = arviz.summary(data, kind="stats", round_to=4)
    free = old.sd > 0
    assert not free.all() and list(table.index) == list(np.array(old.names)[free])
    np.testing.assert_allclose(table["sd"].astype(float), old.sd[free] * 1e6, rtol=2e-3)
    np.testing.assert_allclose(table["mean"].astype(float), old.mean[free] * 1e6, rtol=1e-3)
    assert data["posterior"]["rx_yaw_12"].attrs["units"] == "µm/rad"
    assert np.array_equal(old.samples, before)


def test_patterns_select(old):
    assert list(old.to_arviz("rx_yaw_1?")["posterior"].data_vars) == ["rx_yaw_12", "rx_yaw_13"]
    with pytest.raises(bayesttl.InputError, match="did you mean 'rx_yaw_12'"):
        old.to_arviz("rx_jaw_12")


@pytest.mark.slow
@pytest.mark.parametrize("plot", ["plot_trace", "plot_rank", "plot_pair"])
def test_arviz_draws_it(old, plot):
    getattr(arviz, plot)(old.to_arviz("rx_yaw_1?"))
    assert any(axes.has_data() for axes in plt.gcf().axes)
    plt.close("all")


@pytest.mark.slow
def test_corner_takes_it(old):
    import corner

    figure = corner.corner(old.to_arviz("rx_yaw_1?"))
    low, high = figure.axes[0].get_xlim()
    assert low < old.summary["coefficients"]["rx_yaw_12"]["mean"] * 1e6 < high
    plt.close(figure)
