import numpy as np
import pytest

from bayesttl.reporting import sensor_plots
from bayesttl.reporting.sensor_text import group_rows, readout_rows, sensor_sentences


def with_kappa(sensor, kappa, sd):
    parts = {"real": kappa.real, "imag": kappa.imag, "real_sd": sd, "imag_sd": sd}
    update = {key: (x * np.ones(len(sensor.frequency))).tolist() for key, x in parts.items()}
    return sensor.model_copy(update={"responses": [sensor.responses[0].model_copy(update=update)]})


@pytest.mark.parametrize(("kappa", "degrees"), [(-4 + 0j, 180), (3j, 90), (1 - 1j, -45)])
def test_the_sensor_is_plotted_against_the_stated_one(sensor, kappa, degrees):
    size, angle = sensor_plots.noise_and_loop(with_kappa(sensor, kappa, 0.1)).axes
    for axes, stated, inferred in ((size, 1, abs(kappa)), (angle, 0, degrees)):
        assert list(axes.lines[0].get_ydata()) == [stated] * 2
        np.testing.assert_allclose(axes.lines[1].get_ydata(), inferred)


def test_a_power_that_the_data_cannot_tell_is_an_upper_limit_and_never_negative(sensor):
    size, angle = sensor_plots.noise_and_loop(with_kappa(sensor, -4 + 0j, 25)).axes
    assert size.get_ylim()[0] == 0 == size.collections[0].get_paths()[0].vertices[:, 1].min()
    assert np.isnan([size.lines[1].get_ydata(), angle.lines[1].get_ydata()]).all()


def test_each_readout_has_its_row_in_the_plot_and_the_table(sensor):
    panels = sensor_plots.readouts(sensor).axes
    third = [axes.lines[0].get_xdata()[2] for axes in panels]
    assert third == pytest.approx([0.7, 2, 0.95, 0.06, 20]) and panels[0].get_xlim()[0] > 0
    _, rows = readout_rows(sensor)
    assert len(rows) == 12 and rows[0][-1] == "0"
    assert rows[2][:3] == ["pitch_13", "0.7 (0.6 to 0.9)", "2.00 ± 0.20"]
    assert rows[2][3:] == ["0.9500 ± 0.0025", "0.060 ± 0.030", "20.0 ± 4.0"]


def test_the_costliest_group_is_named_only_if_it_matters(sensor, edited):
    assert [row[-1] for row in group_rows(sensor)[1]] == ["30%", "1%"]
    text = " ".join(str(edited(sensor=sensor)).split())
    assert "by 40%" in text and "first is 'level'" in text and "yaw_32 1.6 (1.5 to 1.8)" in text
    free = [group.model_copy(update={"width_if_known": 0.999}) for group in sensor.groups]
    assert group_rows(sensor.model_copy(update={"groups": free}), brief=True)[1] == []
    cheap = sensor_sentences(sensor.model_copy(update={"width_if_known": 0.98}))[-1]
    assert "less than 5%" in cheap and "'level'" not in cheap
