"""Files that the `lisainstrument` package writes, with all its noises, on moving orbits."""

import json
import shutil

import h5py
import numpy as np
import pytest
from lisa_instrument_files import write_measurements
from lisainstrument.instru import instru_defaults
from scipy import signal
from support import assert_honest, warns, width

import bayesttl
from bayesttl.data.opening import open_recording
from bayesttl.data.stretches import whole_rows
from bayesttl.instrument.constellation import FAR, MOSAS, C
from bayesttl.preparation.inputs import open_data
from bayesttl.settings import Settings

HOUR = 3600
OPTIONS = {"model": "static", "sampler": "laplace"}


@pytest.fixture(scope="module")
def measurements(tmp_path_factory):
    return write_measurements(tmp_path_factory.mktemp("lisa") / "lisa.h5", HOUR, seed=0)


def changed(source, folder):
    return h5py.File(shutil.copy(source, folder / "changed.h5"), "r+")


def as_version_1_9(source, path):
    """The same numbers as compound datasets, with the metadata as text attributes."""
    with h5py.File(source) as new, h5py.File(path, "w") as old:
        for key, value in json.loads(new.attrs["metadata_json"]).items():
            old.attrs[key] = value if isinstance(value, float | int) else str(value)
        for name, group in [*new.items(), *new["debug"].items()]:
            if "12" in group:
                columns = np.rec.fromarrays([group[mosa][:] for mosa in MOSAS], names=MOSAS)
                old[name.replace("sci_", "isi_").replace("ref_", "rfi_")] = columns
    return path


def test_coefficients_are_recovered_from_every_kind_of_file(measurements, tmp_path):
    result = bayesttl.fit(measurements, **OPTIONS)
    assert result.summary["data"]["mission"]["name"] == "lisa" and not result.warnings
    assert_honest(result)
    assert width(result) == pytest.approx(29 * 6**0.5, rel=0.15)
    stated = {mosa.value: value for mosa, value in instru_defaults.TTL_COEFFS_DISTANT_PHIS.items()}
    for mosa in MOSAS:
        entry = result.summary["coefficients"][f"tx_yaw_{mosa}"]
        assert abs(entry["mean"] - stated[mosa]) < 4 * entry["sd"]
    assert_honest(
        everything := bayesttl.fit(measurements, channels="all", noise="fixed", **OPTIONS)
    )
    assert not everything.warnings

    with changed(measurements, tmp_path) as file:
        del file["debug"]
    totals = bayesttl.fit(tmp_path / "changed.h5", **OPTIONS)
    assert np.abs((totals.mean - result.mean) / result.sd).max() < 0.1
    assert not totals.warnings

    old = bayesttl.fit(as_version_1_9(measurements, tmp_path / "old.h5"), **OPTIONS)
    assert (
        np.abs((old.mean - result.mean) / result.sd).max() < 1
    )  # It leaves out the first 2 minutes.
    np.testing.assert_array_equal(old.truth, result.truth)

    for source in (measurements, tmp_path / "changed.h5"):
        bayesttl.subtract(source, result, tmp_path / "clean.h5", overwrite=True)
        with h5py.File(tmp_path / "clean.h5") as file:
            assert file.attrs["unit"] == "Hz"
            f, psd = signal.welch(
                file["zeta"][600:-600], 4, "blackmanharris", 2000, detrend="linear"
            )
        spectra = {name: values for name, (_, values) in result.groups["spectra"].items()}
        expected = (
            np.interp(f, spectra["frequency"], spectra["model"][:, 0])
            * (2 * np.pi * f / 1064.6e-9) ** 2
        )
        band = (f > 0.02) & (f < 0.8)
        assert np.median(psd[band] / expected[band]) == pytest.approx(1, abs=0.15)

    with changed(measurements, tmp_path) as file:
        file["debug/sci_carrier_fluctuations/12"][7000:7100] = np.nan
    gappy = bayesttl.fit(tmp_path / "changed.h5", **OPTIONS)
    assert_honest(gappy)
    assert gappy.summary["data"]["share_used"] < result.summary["data"]["share_used"] - 0.1
    with pytest.raises(bayesttl.InputError, match="angular rates lose"):
        bayesttl.fit(tmp_path / "changed.h5", model="quadratic")

    with changed(measurements, tmp_path) as file:
        del file["sci_dws_phis/23"]
    with pytest.raises(bayesttl.InputError, match="missing series: sci_dws_phis of MOSA 23"):
        bayesttl.fit(tmp_path / "changed.h5")


def test_time_varying_coefficients_under_noisy_dws(tmp_path):
    rng, t = np.random.default_rng(0), np.linspace(-HOUR, 2 * HOUR, 10)
    truth = {}
    with h5py.File(tmp_path / "ttl.h5", "w") as file:
        file.attrs["interpolation_order"], file["t"] = 3, t
        for mosa in MOSAS:
            for theirs, ours in (("phi", "yaw"), ("eta", "pitch")):
                for side in ("rx", "tx"):
                    value, drift = rng.uniform(-2e-3, 2e-3), rng.uniform(-0.03, 0.03)
                    file[f"c_{mosa}_{theirs}_{side}"] = value + drift * (t - 75) / 86_400
                    truth |= {f"{side}_{ours}_{mosa}": value, f"{side}_{ours}_{mosa}_drift": drift}
    settings = {"ttl_coeffs": ("file", str(tmp_path / "ttl.h5")), "dws_asds": 1e-9, "seed": 1}
    path = write_measurements(tmp_path / "lisa.h5", HOUR, **settings)
    (tmp_path / "wide.prior").write_text("*_drift = Uniform(-0.1, 0.1)\n")
    result = bayesttl.fit(path, sampler="laplace", channels="all", prior=tmp_path / "wide.prior")
    error = result.mean - [truth[name] for name in result.names]
    assert 0.45 < error @ np.linalg.solve(np.cov(result.samples.T), error) / 48 < 1.8
    assert result.sd[24:].max() < 0.01 and not result.warnings
    assert result.summary["data"]["dws_asd"] == [1e-9] * 6
    assert warns(bayesttl.fit(path, channels="all", **OPTIONS), "fit much better")


def delays_and_warnings(path):
    with open_data([path], Settings()) as recording:
        return recording.filled(["d"], 0, recording.time.size)[0], recording.warnings


def test_wrapped_and_biased_ranges_are_restored(measurements, tmp_path):
    truth, warnings = delays_and_warnings(measurements)
    assert not warnings
    biases = np.array([0.5, 3, 1.2, 2.1, 0.8, 2.6]) * 1e-6
    with changed(measurements, tmp_path) as file:
        meta = json.loads(file.attrs["metadata_json"]) | {"prn_ambiguity": 3e5}
        file.attrs["metadata_json"] = json.dumps(meta)
        for mosa, delay, bias in zip(MOSAS, truth, biases, strict=True):
            file[f"mprs/{mosa}"][:] = (delay + bias) % (3e5 / C)
        assert any(np.abs(np.diff(file[f"mprs/{mosa}"])).max() > 9e-4 for mosa in MOSAS)
    delays, (warning,) = delays_and_warnings(tmp_path / "changed.h5")
    assert "ranging biases" in warning and np.abs(delays - truth).max() < 3e-6
    assert np.abs((delays - truth) + (delays - truth)[FAR]).max() < 1e-7


def test_constants_that_are_stored_once_and_electronic_delays(tmp_path):
    quiet = {"disable": ["all_noises"], "orbits": "static", "seed": 0}
    with open_recording(write_measurements(tmp_path / "quiet.h5", 100, **quiet)) as recording:
        assert whole_rows(recording)["12"].all() and recording.time.size == 400
    with h5py.File(tmp_path / "quiet.h5", "r+") as file:
        meta = json.loads(file.attrs["metadata_json"])
        meta["electro_delays_tmis"]["21"] = 0.3
        file.attrs["metadata_json"] = json.dumps(meta)
        file["debug/tmi_carrier_fluctuations/21"][:] = np.sin(5 * (np.arange(400) / 4 - 0.3))
    with open_recording(tmp_path / "quiet.h5") as recording:
        found = recording.read(["tmi_21"], 40, 360)[0] * recording.to_file_unit
    np.testing.assert_allclose(found, np.sin(5 * np.arange(40, 360) / 4), atol=1e-7)
