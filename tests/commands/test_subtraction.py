import h5py
import numpy as np
import pytest
from pytdi.michelson import X2_ETA
from scipy import signal
from support import SHORT, warns

import bayesttl
from bayesttl.instrument.constellation import series_names


def cleaned(folder, changes, fit_on=None, **options):
    folder.mkdir()
    data = bayesttl.simulate("paper", folder / "data.h5", changes=SHORT | changes)
    result = fit_on or bayesttl.fit(data, sampler="laplace", **options)
    outcome = bayesttl.subtract(data, result, folder / "clean.h5")
    with h5py.File(folder / "clean.h5") as file:
        series = {name: node[:] for name, node in file.items() if isinstance(node, h5py.Dataset)}
        series |= {
            f"clock_{name}": node[:] for name, node in file.get("clock_correction", {}).items()
        }
    return result, outcome.summary, series


def link_asd(x, low=0.03, high=0.2):
    """The RMS over a band of X's ASD, as noise in one link."""
    f, psd = signal.welch(x[np.isfinite(x)], 1, ("kaiser", 25), 1024)
    band, phase = (f > low) & (f < high), 2 * np.pi * f * 0.5778
    return np.sqrt(np.mean(psd[band] / (64 * np.sin(phase) ** 2 * np.sin(2 * phase) ** 2)[band]))


@pytest.mark.parametrize(("mode", "metres"), [("links", 1), ("raw", 1064.5e-9)])
def test_what_remains_is_what_was_predicted(tmp_path, mode, metres):
    """A twin with the same noise and no TTL shows the true remainder."""
    changes = {"mode": mode, "duration": "6 h"}
    result, summary, series = cleaned(tmp_path / "ttl", changes)
    (tmp_path / "zero.prior").write_text("* = 0\nrx_yaw_12 = Uniform(-1e-12, 1e-12)\n")
    twin = cleaned(
        tmp_path / "twin",
        changes | {"ttl": {"linear": 0, "drift": 0}},
        prior=tmp_path / "zero.prior",
    )[2]
    requirement = summary["requirement"]
    band = (np.array(requirement["frequency"]) > 0.03) & (np.array(requirement["frequency"]) < 0.2)
    for channel in "XYZ":
        actual = link_asd((series[channel] - twin[channel]) * metres)
        curves = requirement["channels"][channel]
        from_truth = np.array(result.summary["truth"]["leftover"]["channels"][channel])
        assert actual == pytest.approx(from_truth[band].mean(), rel=0.06, abs=0)
        assert (
            0.93 * np.array(curves["q05"])[band].mean()
            < actual
            < 1.07 * np.array(curves["q95"])[band].mean()
        )
        assert link_asd(series[channel] * metres) < 1e-12
    assert requirement["probability_met"] > 0.99

    inner = {name: x[70:-70] for name, x in series.items()}
    rebuilt = X2_ETA.build(inner, 1.0)(inner, order=101, unit="phase") - inner.get("clock_X", 0)
    assert link_asd((rebuilt - inner["X"])[300:-300] * metres) < 2e-14


def test_gaps_stay_gaps_and_a_lost_arm_leaves_one_channel(tmp_path):
    changes = {"gaps": [{"start": 5000, "duration": 300}], "lost_arm": "23"}
    _, summary, series = cleaned(tmp_path / "gap", changes)
    assert summary["channels"] == ["X"] and "zeta" not in series
    assert np.isnan(series["eta_23"]).all()
    for name in ("eta_12", "X"):
        assert np.isnan(series[name][5000:5300]).all()
        assert (
            np.isfinite(series[name][150:4850]).all() and np.isfinite(series[name][5450:-150]).all()
        )
    np.testing.assert_array_equal(series["t"], np.arange(10_800))


def test_cleaned_links_fit_to_zero(tmp_path, links_file, result_folder):
    bayesttl.subtract(links_file, result_folder, tmp_path / "clean.h5")
    again = bayesttl.fit(tmp_path / "clean.h5", sampler="laplace")
    assert np.abs(again.mean / again.sd).max() < 1
    with pytest.raises(bayesttl.InputError, match="exists"):
        bayesttl.subtract(links_file, result_folder, tmp_path / "clean.h5")
    with pytest.raises(bayesttl.InputError, match="is the input"):
        bayesttl.subtract(links_file, result_folder, links_file, overwrite=True)


def test_drifts_carry_on_into_later_data(tmp_path):
    drifts = {f"{name}_drift": 9e-4 for name in series_names("rx_pitch", "tx_yaw")}
    first = {"duration": "12 h", "ttl": {"linear": 0, "drift": 0, "values": drifts}}
    result = cleaned(tmp_path / "first", first, channels="all")[0]
    reached = {name.removesuffix("_drift"): 4.5e-4 for name in drifts}
    later = {
        "start": "12 h",
        "seed": 1,
        "ttl": {"linear": 0, "drift": 0, "values": drifts | reached},
    }
    _, summary, series = cleaned(tmp_path / "later", later, fit_on=result)
    assert link_asd(series["X"]) < 0.8e-12
    assert "not the data of the fit" in summary["warnings"][-1] and not warns(
        result, "not the data"
    )
    assert link_asd(series["X"]) < 0.2 * np.mean(
        summary["requirement"]["channels"]["X"]["unsubtracted"]
    )
