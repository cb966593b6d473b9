import h5py
import numpy as np
import pytest
from pytdi.michelson import X2_ETA
from scipy import signal
from support import SHORT

import bayesttl
from bayesttl.cli.commands import execute
from bayesttl.instrument.constellation import MOSAS, C
from bayesttl.subtraction import mojito as writer

WAVELENGTH = 1064.5e-9
CHANNELS = ("X", "Y", "Z", "aet/A", "aet/E", "aet/T")


@pytest.fixture(scope="module", params=["links", "raw"])
def written(request, tmp_path_factory):
    """Both formats of the same data, and the metres in one unit of the native file."""
    folder = tmp_path_factory.mktemp("mojito")
    changes = SHORT | {"mode": request.param, "duration": "2 h"}
    data = bayesttl.simulate("paper", folder / "data.h5", changes=changes)
    bayesttl.fit(data, folder / "fit", sampler="laplace", model="static", report=False)
    for kind in ("native", "mojito"):
        arguments = ["subtract", data, folder / "fit", "-o", folder / kind, "--format", kind]
        assert execute(list(map(str, arguments))) == 0
    return folder / "native", folder / "mojito", 1 if request.param == "links" else WAVELENGTH


def assert_is_the_frequency_of(hertz, metres):
    """By their transfer function, which must be −2πi f/λ."""
    whole = np.isfinite(hertz)
    assert whole.mean() > 0.9
    options = {"window": ("kaiser", 35), "nperseg": 2048}
    f, cross = signal.csd(metres[whole], hertz[whole], **options)
    band = (f > 0.02) & (f < 0.3)
    ratio = (cross / signal.welch(metres[whole], **options)[1])[band] / (-2j * np.pi * f[band])
    assert np.abs(ratio * WAVELENGTH - 1).max() < 0.05
    assert np.mean(ratio * WAVELENGTH) == pytest.approx(1, abs=2e-3)


def test_channels_are_ours_in_hertz(written):
    with h5py.File(written[0]) as ours, h5py.File(written[1]) as file:
        x, y, z = (ours[name][:] for name in "XYZ")
        sums = {"A": (z - x) / 2**0.5, "E": (x - 2 * y + z) / 6**0.5, "T": (x + y + z) / 3**0.5}
        for name, expected in sums.items():
            np.testing.assert_allclose(
                ours["aet"][name], expected, atol=1e-9 * np.nanstd(x), rtol=0
            )
        for name in CHANNELS:
            assert_is_the_frequency_of(file[f"tdis/{name[-1]}2"][:], ours[name][:] * written[2])
        assert file.attrs["laser_frequency"] == pytest.approx(C / WAVELENGTH)
        np.testing.assert_array_equal(file["tdis/tdi_flags"], np.isnan(file["tdis/X2"]))


def test_pytdi_rebuilds_x_from_the_links_and_travel_times(written):
    with h5py.File(written[1]) as file:
        whole = file["tdis/eta_flags"][:] == 0
        series = {f"eta_{m}": file[f"tdis/eta_{m}"][:][whole] for m in MOSAS}
        series |= {f"d_{m}": file[f"ltts/ltt_{m}"][:][whole] for m in MOSAS}
        x, clocks = file["tdis/X2"][:][whole], file.attrs["clock_noise_in_eta"]
    rebuilt = X2_ETA.build(series, 1.0)(series, order=101, unit="frequency")
    if clocks:
        with h5py.File(written[0]) as ours:
            phase = ours["clock_correction/X"][:][whole]
        rebuilt += np.correlate(phase, writer._differentiator(1.0), "same")
    f, (error, power) = signal.welch(np.array([rebuilt - x, x])[:, 300:-300], 1, ("kaiser", 25))
    assert (error / power)[(f > 0.03) & (f < 0.2)].max() < 0.01


def test_the_mojito_package_reads_it(written):
    mojito = pytest.importorskip("mojito", reason="the mojito package needs Python 3.12")
    with mojito.MojitoL1File(written[1]) as file, h5py.File(written[0]) as ours:
        assert file.is_complete
        file.check_consistent()
        np.testing.assert_allclose(file.tdis.time_sampling.t(), ours["t"])
        assert_is_the_frequency_of(file.tdis.x2[:], ours["X"][:] * written[2])
        assert file.tdis.aet_doppler[:].shape == (7200, 3)
        np.testing.assert_array_equal(file.tdis.xyz_flags[:], np.isnan(file.tdis.x2[:]))
        np.testing.assert_array_equal(file.ltts.ltts[:][500:-500, 1], ours["d_23"][500:-500])
        assert file.noise_estimates.eta[:].shape == (
            1,
            file.noise_estimates.freq_sampling.size,
            6,
            6,
        )
        assert np.isnan(file.orbits.positions[:]).all()


def converted(tmp_path, t, x, names=CHANNELS, **attrs):
    """The Mojito file of a native one that holds `x` in every series."""
    with h5py.File(tmp_path / "native", "w") as native, h5py.File(tmp_path / "l1", "w") as file:
        native.update({"t": t} | dict.fromkeys([*names, *(f"eta_{m}" for m in MOSAS)], x))
        native.update({f"d_{m}": 8 + 1e-8 * (t - t[0]) + 0 * x for m in MOSAS})
        defaults = {"fs": 4.0, "to_metres": 1e-9, "wavelength": 1e-6, "pytdi_unit": "phase"}
        native.attrs.update(defaults | attrs, clock_noise_in_eta=False, result_id="")
        writer.write_mojito(native, file, "0")
    return h5py.File(tmp_path / "l1")


@pytest.mark.parametrize("frequency", [1e-3, 0.1, 1.68])
def test_a_tone_across_blocks_gaps_and_jumps(tmp_path, monkeypatch, frequency):
    monkeypatch.setattr(writer, "_BLOCK", 700)
    grid = np.arange(6000) / 4
    kept = np.r_[:2000, 2500:6000]
    x = np.sin(2 * np.pi * frequency * grid) + 3 * grid
    x[:10] = x[4000:4100] = np.nan
    with converted(tmp_path, 1e9 + grid[kept], x[kept]) as file:
        assert dict(file["tdis/sampling"].attrs) == {"t0": 1e9, "dt": 0.25, "size": 6000}
        good = np.r_[42:1968, 2532:3968, 4132:5968]
        np.testing.assert_array_equal(np.flatnonzero(file["tdis/eta_flags"][:] == 0), good)
        omega = 2 * np.pi * frequency
        rate = (omega * np.cos(omega * grid) + 3)[good]
        np.testing.assert_allclose(file["tdis/X2"][:][good] * -1e3, rate, atol=1e-5 * omega, rtol=0)
        np.testing.assert_allclose(file["ltts/ltt_21"], 8 + 1e-8 * grid, rtol=1e-14)
        np.testing.assert_allclose(file["ltts/ltt_derivative_21"], 1e-8, rtol=1e-5)


def test_hertz_stay_as_they_are_and_their_noise_is_measured(tmp_path):
    x = np.random.default_rng(0).normal(size=40_000)
    with converted(
        tmp_path, np.arange(len(x)) / 4, x, pytdi_unit="frequency", to_metres=-1e-6
    ) as f:
        np.testing.assert_array_equal(f["tdis/X2"], x)
        assert f["noise_estimates/XYZ"][0, 50:, 0, 1].mean() == pytest.approx(2 / 4, rel=0.05)


def test_what_the_format_cannot_hold_is_refused(tmp_path, links_file, result_folder):
    t = np.arange(1000) / 4
    with pytest.raises(bayesttl.InputError, match="all three arms"):
        converted(tmp_path, t, t, names="X")
    with pytest.raises(bayesttl.InputError, match="one even grid"):
        converted(tmp_path, t + 10.1 * (t > 100), t)
    with pytest.raises(bayesttl.InputError, match="'native' or 'mojito'"):
        bayesttl.subtract(links_file, result_folder, tmp_path / "out.h5", format="l1")
