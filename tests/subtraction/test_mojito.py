import h5py
import numpy as np
import pytest
from pytdi.michelson import X2_ETA
from scipy import signal
from scipy.interpolate import CubicSpline
from support import SHORT

import bayesttl
from bayesttl.cli.commands import execute
from bayesttl.files.times import Epoch
from bayesttl.instrument.constellation import INDEX, MOSAS, C
from bayesttl.noise.missions import load_mission
from bayesttl.simulation.orbits import heliocentric
from bayesttl.subtraction.mojito import grid, writer
from bayesttl.subtraction.mojito.orbits import open_orbits

WAVELENGTH = 1064.5e-9
CHANNELS = ("X", "Y", "Z", "aet/A", "aet/E", "aet/T")
ORBIT = heliocentric(2.5e9)


def true_travel_times(t):
    return ORBIT.delays(t)[[INDEX[link] for link in grid.LINKS]].T


def orbit_file(path, t0=-3e5, size=12, **changes):
    """Laid out as LISA Orbits 2 and 3 write it."""
    t = t0 + 1e5 * np.arange(size)
    x, v = ORBIT.position(t), (ORBIT.position(t + 50) - ORBIT.position(t - 50)) / 100
    rates = (true_travel_times(t + 50) - true_travel_times(t - 50)) / 100
    series = {"x": x.transpose(2, 0, 1), "v": v.transpose(2, 0, 1), "d_ltt": rates}
    with h5py.File(path, "w") as file:
        file.attrs.update(t0=t0, dt=1e5, size=size)
        file.create_group("tcb").update(series | {"ltt": true_travel_times(t)} | changes)
    return path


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


def assert_is_the_frequency_of(hertz, metres, flags):
    """By their transfer function, which must be −2πi f/λ."""
    whole = flags == 0
    assert whole.mean() > 0.9
    options = {"window": ("kaiser", 35), "nperseg": 2048}
    f, cross = signal.csd(metres[whole], hertz[whole], **options)
    band = (f > 0.02) & (f < 0.3)
    ratio = (cross / signal.welch(metres[whole], **options)[1])[band] / (-2j * np.pi * f[band])
    assert np.abs(ratio * WAVELENGTH - 1).max() < 0.05
    assert np.mean(ratio * WAVELENGTH) == pytest.approx(1, abs=2e-3)


def assert_all_finite(file):
    names = []
    file.visititems(lambda name, node: names.append(name) if hasattr(node, "shape") else None)
    assert len(names) >= 29 and [name for name in names if not np.isfinite(file[name]).all()] == []


def assert_splines_stay_positive(file):
    """As users interpolate them: in plain values, over the whole of the usual range."""
    f, dense = (np.geomspace(1e-5, 1, size) for size in (1000, 20_000))
    for name in ("XYZ", "AET", "eta"):
        table = file[f"noise_estimates/{name}"][0]
        assert CubicSpline(f, np.einsum("fcc->fc", table).real)(dense).min() > 0
        assert np.linalg.eigvalsh(table).min() > 0


@pytest.mark.slow
def test_channels_are_ours_in_hertz(written):
    with h5py.File(written[0]) as ours, h5py.File(written[1]) as file:
        x, y, z = (ours[name][:] for name in "XYZ")
        sums = {"A": (z - x) / 2**0.5, "E": (x - 2 * y + z) / 6**0.5, "T": (x + y + z) / 3**0.5}
        for name, expected in sums.items():
            np.testing.assert_allclose(
                ours["aet"][name], expected, atol=1e-9 * np.nanstd(x), rtol=0
            )
        flags = file["tdis/tdi_flags"][:]
        for name in CHANNELS:
            hertz = file[f"tdis/{name[-1]}2"][:]
            assert_is_the_frequency_of(hertz, ours[name][:] * written[2], flags)
        assert file.attrs["laser_frequency"] == pytest.approx(C / WAVELENGTH)
        np.testing.assert_array_equal(flags, np.isnan(np.convolve(x, np.ones(65), "same")))
        assert_all_finite(file)
        assert "orbits" not in file and "--orbits" in file.attrs["warnings"]
        assert ("pseudo" in file["ltts"].attrs["kind"]) == file.attrs["clock_noise_in_eta"]


@pytest.mark.slow
def test_the_noise_estimates_are_those_of_the_series(written):
    with h5py.File(written[1]) as file:
        assert_splines_stay_positive(file)
        x = file["tdis/X2"][:][file["tdis/tdi_flags"][:] == 0]
        table = file["noise_estimates/XYZ"][0, :, 0, 0].real
    f, psd = signal.welch(x, 1, ("kaiser", 30), 2048, 1700)
    ratio = psd / np.interp(f, np.geomspace(1e-5, 1, 1000), table)
    assert ratio[(f > 0.04) & (f < 0.3)].mean() == pytest.approx(1, abs=0.07)
    assert 0.6 < ratio[(f > 0.01) & (f < 0.03)].mean() < 1.6, "here the model takes over"


@pytest.mark.slow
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
        rebuilt += np.correlate(phase, writer.differentiator(1.0), "same")
    f, (error, power) = signal.welch(np.array([rebuilt - x, x])[:, 300:-300], 1, ("kaiser", 25))
    assert (error / power)[(f > 0.03) & (f < 0.2)].max() < 0.01


@pytest.mark.slow
def test_the_mojito_package_reads_it(written):
    mojito = pytest.importorskip("mojito", reason="the mojito package needs Python 3.12")
    with mojito.MojitoL1File(written[1]) as file, h5py.File(written[0]) as ours:
        assert file.tdis.is_complete and file.ltts.is_complete and file.noise_estimates.is_complete
        np.testing.assert_allclose(file.tdis.time_sampling.t(), ours["t"])
        flags = file.tdis.xyz_flags[:]
        assert_is_the_frequency_of(file.tdis.x2[:], ours["X"][:] * written[2], flags)
        assert file.tdis.aet_doppler[:].shape == (7200, 3)
        np.testing.assert_array_equal(file.ltts.ltts[:][500:-500, 1], ours["d_23"][500:-500])
        assert file.noise_estimates.eta[:].shape == (1, 1000, 6, 6)


def converted(path, t, x, names=CHANNELS, orbits=None, epoch=None, **attrs):
    """The Mojito file of a native one that holds `x` in every series, and its warnings."""
    with h5py.File(path.with_suffix(".ours"), "w") as native, h5py.File(path, "w") as file:
        native.update({"t": t, "flags": np.isnan(x).view(np.uint8)})
        native.update(dict.fromkeys([*names, *(f"eta_{m}" for m in MOSAS)], x))
        native.update({f"d_{m}": 8 + 1e-8 * (t - t[0]) + 0 * x for m in MOSAS})
        defaults = {"fs": 4.0, "to_metres": 1e-9, "wavelength": 1e-6, "pytdi_unit": "phase"}
        defaults |= {"trusted": True, "verdict": "met", "bayesttl_version": "0"}
        native.attrs.update(defaults | attrs, clock_noise_in_eta=False, result_id="")
        mission = load_mission("lisa", 8.0)
        if orbits is None:
            file.attrs["told"] = writer.write_mojito(native, file, mission, epoch, None)
        else:
            with open_orbits(orbits) as opened:
                file.attrs["told"] = writer.write_mojito(native, file, mission, epoch, opened)
    return h5py.File(path)


def white(size=40_000, gaps=0):
    """Times, and noise of 1 Hz RMS with so many short gaps."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=size)
    x[rng.integers(size, size=gaps)] = np.nan
    return np.arange(size) / 4, x


IN_HERTZ = {"pytdi_unit": "frequency", "to_metres": -1e-6}


@pytest.mark.parametrize("frequency", [1e-3, 0.1, 1.68])
def test_a_tone_across_blocks_gaps_and_jumps(tmp_path, monkeypatch, frequency):
    for module in (grid, writer):
        monkeypatch.setattr(module, "BLOCK", 400)
    times = np.arange(6000) / 4
    kept = np.r_[:2000, 2500:6000]
    x = np.sin(2 * np.pi * frequency * times) + 3 * times
    x[:10] = x[4000:4100] = np.nan
    with converted(tmp_path / "l1", 1e9 + times[kept], x[kept]) as file:
        assert grid.Sampling.read(file["tdis/sampling"].attrs) == (1e9, 0.25, 6000)
        good = np.r_[42:1968, 2532:3968, 4132:5968]
        np.testing.assert_array_equal(np.flatnonzero(file["tdis/eta_flags"][:] == 0), good)
        omega = 2 * np.pi * frequency
        rate, found = (omega * np.cos(omega * times) + 3)[good], file["tdis/X2"][:] * -1e3
        np.testing.assert_allclose(found[good], rate, atol=1e-5 * omega, rtol=0)
        np.testing.assert_allclose(np.delete(found, good), 3, atol=0.01)
        np.testing.assert_allclose(file["ltts/ltt_21"], 8 + 1e-8 * times, rtol=1e-14)
        np.testing.assert_allclose(file["ltts/ltt_derivative_21"], 1e-8, rtol=1e-5)


@pytest.mark.parametrize("gaps", [0, 30])
def test_hertz_stay_as_they_are_and_their_noise_is_measured(tmp_path, gaps):
    t, x = white(gaps=gaps)
    with converted(tmp_path / "l1", t, x, **IN_HERTZ) as file:
        np.testing.assert_array_equal(file["tdis/X2"][:][~np.isnan(x)], x[~np.isnan(x)])
        assert file["noise_estimates/AET"][0, 900:, 0, 1].mean() == pytest.approx(2 / 4, rel=0.05)
        assert_all_finite(file)
        assert_splines_stay_positive(file)


def test_too_few_data_to_measure_give_the_noise_model(tmp_path):
    """Against the closed form for equal arms, with LISA's 2.4 fm/s²/√Hz on each test mass."""
    with converted(tmp_path / "l1", *white(100), trusted=False, **IN_HERTZ) as file:
        assert file["noise_estimates/measured_band"][:].max() == 0
        assert "NOT trusted" in file.attrs["pipeline_name"] and not file.attrs["trusted"]
        table = file["noise_estimates/XYZ"][0, :, 0, 0].real
    mission, f = load_mission("lisa", 8.0), np.geomspace(1e-5, 1, 1000)
    phase = 2 * np.pi * f * 8
    response = 64 * np.sin(phase) ** 2 * np.sin(2 * phase) ** 2 * (3 + np.cos(2 * phase))
    acceleration = 2.4e-15 * np.hypot(1, 4e-4 / f)
    expected = response * (acceleration / (2 * np.pi * f) / mission.wavelength) ** 2
    np.testing.assert_allclose(table[10:200], expected[10:200], rtol=0.01)


@pytest.mark.parametrize(
    ("epoch", "t"),
    [
        (Epoch("1970-01-01", "utc"), 2_051_222_400 - 37),
        (Epoch("1980-01-06", "gps"), 1_735_257_600 - 19),
        (Epoch("2035-01-01", "tai"), 0),
        (Epoch("2034-12-31", "tt"), 86_400 + 32.184),
    ],
)
def test_dates_count_from_the_lisa_epoch(epoch, t):
    """Each is 2035-01-01 TAI. TT is 32.184 s ahead, and TCB has gained L_B since 1977."""
    gained = 1.550519768e-8 * (58 * 365 + 14) * 86_400
    assert grid.since_lisa_epoch(t, epoch) == pytest.approx(32.184 + gained, abs=2e-3)
    assert grid.since_lisa_epoch(t, None) == t


def test_orbits_give_true_travel_times(tmp_path):
    t, x = white(4000, gaps=3)
    with converted(tmp_path / "l1", t, x, orbits=orbit_file(tmp_path / "orbits")) as file:
        assert_all_finite(file)
        times = np.transpose([file[f"ltts/ltt_{link}"] for link in grid.LINKS])
        np.testing.assert_allclose(times, true_travel_times(t), atol=1e-10, rtol=0)
        rate = np.gradient(times[:, 0], t).mean()
        assert file["ltts/ltt_derivative_12"][2000] == pytest.approx(rate, rel=1e-3)
        np.testing.assert_array_equal(file["orbits/sc_position_2"][3], ORBIT.position(t)[1, :, 0])
        np.testing.assert_allclose(file["measured_delays/ltt_12"], 8 + 1e-8 * t)
        assert "probably other orbits" in file.attrs["told"][0]


def test_a_brick_of_the_same_times_lends_all_that_must_agree(tmp_path):
    t, x = white(4000)
    converted(tmp_path / "brick", t, x, orbits=orbit_file(tmp_path / "orbits")).close()
    with h5py.File(tmp_path / "brick", "r+") as brick:
        brick.attrs.update(lolipops_version="0.4.5", laser_frequency=C / 1e-6 + 1)
        brick["noise_estimates/sampling"].attrs.update(t0=0.0, dt=400.0, size=4)
        brick["noise_estimates/log_frequency_sampling"].attrs.update(fmin=1e-4, size=50)
        with converted(tmp_path / "l1", t + 1e-4, x, orbits=tmp_path / "brick") as file:
            for key in ("lolipops_version", "laser_frequency"):
                assert file.attrs[key] == brick.attrs[key]
            for group in ("tdis", "ltts", "orbits", "noise_estimates"):
                sampling = f"{group}/sampling"
                assert len({grid.Sampling.read(f[sampling].attrs) for f in (file, brick)}) == 1
            assert file["noise_estimates/AET"].shape == (4, 50, 3, 3)
            np.testing.assert_allclose(file["ltts/ltt_32"], brick["ltts/ltt_32"], rtol=1e-14)


@pytest.mark.parametrize("gaps", [0, 5])
def test_the_consortiums_tools_process_and_combine_it(tmp_path, gaps):
    processor = pytest.importorskip("MojitoProcessor", reason="it needs Python 3.12")
    from mojito.orbits import interp_response_orbital_quantities
    from mojito.writer import combine_bricks

    t, x = white(gaps=gaps)
    first, second, both = (tmp_path / name for name in ("first", "second", "both"))
    converted(first, t, x, orbits=orbit_file(tmp_path / "orbits")).close()
    converted(second, t, x, orbits=first).close()
    combine_bricks([str(first), str(second)], str(both))
    for path in (first, both):
        segment = processor.process_pipeline(processor.load_file(path))["segment0"]
        assert all(np.isfinite(segment.data[c]).all() and segment.data[c].any() for c in "XYZ")
    assert np.isfinite(interp_response_orbital_quantities(first, t[:5]).unit_link_vector).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"t0": 1e5}, "covers 100000 to"),
        ({"size": 5}, "no orbits that can be used"),
        ({"x": np.full((12, 3, 3), np.nan)}, "all of them numbers"),
        ({"v": np.zeros((12, 9))}, "all of them numbers"),
        ({"ltt": np.zeros((12, 3))}, "no orbits that can be used"),
    ],
)
def test_orbits_that_cannot_serve_are_refused(tmp_path, changes, words):
    with pytest.raises(bayesttl.InputError, match=words):
        converted(tmp_path / "l1", *white(400), orbits=orbit_file(tmp_path / "orbits", **changes))


@pytest.mark.slow
def test_what_the_format_cannot_hold_is_refused(tmp_path, links_file, result_folder):
    t = np.arange(1000) / 4
    with pytest.raises(bayesttl.InputError, match="all three arms"):
        converted(tmp_path / "l1", t, t, names="X")
    with pytest.raises(bayesttl.InputError, match="one even grid"):
        converted(tmp_path / "l1", t + 10.1 * (t > 100), t)
    for options, words in (
        ({"format": "l1"}, "'native' or 'mojito'"),
        ({"orbits": links_file}, "add --format mojito"),
        ({"orbits": links_file, "format": "mojito"}, "holds no orbits"),
    ):
        with pytest.raises(bayesttl.InputError, match=words):
            bayesttl.subtract(links_file, result_folder, tmp_path / "out.h5", **options)
