import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support import NO_DRIFT, fitted, scenario, simulated

from bayesttl import InputError
from bayesttl.files.storage import bundled
from bayesttl.instrument.constellation import DAY, INDEX, C
from bayesttl.simulation import orbits
from bayesttl.simulation.measurements import sensed_angles
from bayesttl.simulation.scenario import load_scenario
from bayesttl.simulation.waves import link_response
from bayesttl.simulation.world import World, true_coefficients, true_history


def test_tianqins_orbit():
    orbit, t = orbits.tianqin(90), np.arange(0, 90 * DAY, 3600)
    in_plane, out_of_plane = orbit.point_ahead(t)
    assert abs(in_plane.mean()) == pytest.approx(23.07e-6, abs=0.005e-6)
    assert 1e-9 < in_plane.std() < 3e-8 and np.abs(out_of_plane).max() < 2e-8
    delays = orbit.delays(t)
    assert np.abs(delays * C / 3**0.5 / 1e8 - 1).max() < 2e-3
    # The Sagnac effect: 4ΩA/c² around the triangle.
    sagnac = 4 * np.sqrt(orbits.GM_EARTH / 1e24) * (3**1.5 / 4 * 1e16) / C**2
    assert abs((delays[::2] - delays[1::2]).sum(axis=0).mean()) == pytest.approx(sagnac, rel=2e-3)


@pytest.mark.parametrize("arm", [2.5e9, 3e9])
def test_heliocentric_arms_stay_within_a_percent(arm):
    delays = orbits.heliocentric(arm).delays(np.linspace(0, 365 * DAY, 200))
    assert 1e-3 < np.abs(delays * C / arm - 1).max() < 0.012


def test_the_users_orbit(tmp_path):
    t = np.arange(0, 20_000, 600.0)
    rows = np.column_stack([t + 1e9, orbits.tianqin(2).position(t).reshape(9, -1).T / 1e3])
    header = "Time;" + ";".join(f"{axis}{k} [km]" for k in (1, 2, 3) for axis in "XYZ")
    np.savetxt(tmp_path / "orbit.csv", rows, delimiter=";", header=header, comments="")
    (tmp_path / "mine.toml").write_text('duration = "3 h"\n[orbit]\ntable = "orbit.csv"\n')
    np.testing.assert_allclose(
        World(load_scenario(tmp_path / "mine.toml")).delays, World(scenario()).delays, atol=1e-10
    )
    with pytest.raises(InputError, match="covers 19800 s"):
        World(load_scenario(tmp_path / "mine.toml", {"duration": "1 d"}))


@pytest.mark.parametrize("rate", [0.5, 4.0])
def test_jitter_has_its_spectrum_and_geometry(rate):
    pitch = World(scenario({"sampling_rate": rate, "duration": 40_000 / rate})).angles["pitch"]
    f, psd = signal.welch(pitch[0], rate, nperseg=1024)
    assert np.sqrt(psd[f > 0.04].mean()) == pytest.approx(np.hypot(1e-8, 1e-9), rel=0.02)
    coherence = signal.coherence(pitch[0], pitch[1], rate, nperseg=128)[1]
    assert coherence[10:].mean() == pytest.approx(0.25, abs=0.02)  # cos²60°


def test_wavefront_terms_by_the_papers_formulas():
    values = true_coefficients(load_scenario("pointing_calm"))
    scale = 2 * np.pi**2 / 3**0.5 * 0.15**2 / 1064.5e-9 / (1 - 2 * np.pi**2 * 0.05**2)
    expected = np.array([0.025 / 4 + 0.0125 / 8**0.5, 0.025 / 4 - 0.0125 / 8**0.5, 0.0125 / 2**0.5])
    found = [values[f"quad_{product}_12"] for product in ("yaw_yaw", "pitch_pitch", "yaw_pitch")]
    np.testing.assert_allclose(found, scale * expected)


def test_a_wave_stretches_a_link_by_the_integral_along_it():
    wave = {
        "strain": 1e-20,
        "frequency": 0.2,
        "longitude": 0.0,
        "latitude": 0.0,
        "inclination": 0.0,
        "polarisation": 0.0,
    }
    world = World(scenario({"duration": 100, "waves": [wave]}))
    n, link = world.margin + 7, INDEX["12"]
    t, d = world.t[n], world.delays[link, n]
    receiver, sender = world.orbit.position(np.array([t, t - d]))[[0, 1], :, [0, 1]]
    origin = world.orbit.position(np.zeros(1)).mean(axis=0)[:, 0]
    along = np.linspace(0, 1, 2001)
    x = sender[0] + along * (receiver[0] - sender[0]) - origin[0]
    phase = 2 * np.pi * 0.2 * (t - d + along * d + x / C)  # The wave travels along −x.
    _, y, z = (receiver - sender) / np.linalg.norm(receiver - sender)
    strain = 1e-20 * ((y * y - z * z) * np.cos(phase) - 2 * y * z * np.sin(phase))
    assert link_response(world)[link, n] == pytest.approx(
        C * d / 2 * np.trapezoid(strain, along), rel=1e-3, abs=0
    )


def test_raw_data_need_the_clock_correction_and_agree_with_links():
    columns = simulated({"mode": "raw"}).columns
    assert np.abs(columns["isi_21"]).max() < 1e-6 * np.abs(columns["isi_12"]).max()  # It is locked.
    raw, quick = (fitted({"mode": mode} | NO_DRIFT, model="static") for mode in ("raw", "links"))
    np.testing.assert_allclose(raw.sd, quick.sd, rtol=0.1)
    noisy_clocks = fitted({"mode": "raw", "noise.clock": 7e-12} | NO_DRIFT, model="static")
    np.testing.assert_allclose(noisy_clocks.sd, raw.sd, rtol=0.02)


@pytest.mark.parametrize("path", sorted(bundled("runs").glob("*.toml")), ids=lambda path: path.stem)
def test_bundled_scenarios_load(path):
    assert load_scenario(path.stem).name == path.stem


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duraton = 5", r"unknown key 'duraton' \(did you mean 'duration'"),
        ("[jitter]\nmosa_jaw = 0", r"unknown key 'jitter.mosa_jaw' \(did you mean 'mosa_yaw'"),
        ("[noise.isi]\nkneee = 1", "unknown key 'noise.isi.kneee'"),
        ("[[gaps]]\nstart = 1\nlength = 2", "unknown key 'gaps.0.length'"),
        ("[noise]\nisi = -1", "'noise.isi.asd' = -1"),
        ("[ttl.values]\nrx_jaw_12 = 0", "unknown coefficient 'rx_jaw_12'"),
        ('duration = "soon"', "not a duration"),
        ("duration = 1e9", "one simulation takes"),
        ("sampling_rate = 0,5", "decimal point"),
        ("[[lines]]\nfrequency = 2\namplitude = 1", "Nyquist"),
        ('[fit]\nmodel = "huge"', "'fit.model' = 'huge'"),
        ("format_version = 9", "upgrade bayesttl"),
        ("format_version = '1'", "must be a whole number"),
        ("# nothing", "holds no settings"),
        pytest.param("#" * 1_000_001, "above the limit", id="too large"),
    ],
)
def test_mistakes_in_scenarios_are_named(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "bad.toml")


def test_a_scenario_from_a_word_processor(tmp_path):
    (tmp_path / "s.toml").write_text(
        "Duration = “2 h”\r\n[TTL]\r\nlinear = −1e-3\r\n", encoding="utf-16", newline=""
    )
    loaded = load_scenario(tmp_path / "s.toml")
    assert (loaded.duration, loaded.ttl.linear) == (7200, -1e-3)


KEYS = [
    "duration",
    "mission",
    "noise",
    "noise.isi",
    "noise.dws.table",
    "jitter.mosa_yaw.asd",
    "fit",
    "fit.band",
    "fit.exclude",
]
KEYS += [
    "ttl.values",
    "gaps",
    "lost_arm",
    "orbit.table",
    "seed",
    "instrument",
    "name",
    "format_version",
    "sampling_rate",
]
VALUES = [
    "1",
    "-1",
    "nan",
    "inf",
    "true",
    '"x"',
    '"."',
    '""',
    "[]",
    "[1]",
    "[[1, 2]]",
    "{}",
    "{a = 1}",
    "[{start = 1}]",
    "2034-05-22",
]


@given(
    st.dictionaries(
        st.sampled_from(KEYS), st.sampled_from(VALUES) | st.text(max_size=4), max_size=3
    )
)
def test_any_text_gives_a_scenario_or_our_error(tmp_path_factory, lines):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_text("".join(f"{key} = {value}\n" for key, value in lines.items()), encoding="utf-8")
    with contextlib.suppress(InputError):
        assert load_scenario(path).size >= 2


def test_a_loop_turns_sensor_noise_into_motion_and_a_lag_delays_the_angles():
    still = dict.fromkeys(["spacecraft_yaw", "mosa_yaw"], 0)
    changes = {"jitter": still, "loops.spacecraft_yaw": 0.1, "sensor.lag": [0.2, 0, 0]}
    world = World(load_scenario("paper", {"duration": "12 h", "mode": "links"} | changes))
    true, measured = world.angles["yaw"], sensed_angles(world, "dws")["yaw"]
    np.testing.assert_allclose(true[0], true[1], atol=1e-20)  # The MOSAs have no loop.
    for first, lag in ((0, 0.2), (2, 0.0)):
        x, y = true[first, 300:-300], measured[first : first + 2, 300:-300].mean(axis=0)
        f, cross = signal.csd(y, x, nperseg=1024)
        s = 1j * f[50:350] / 0.1
        # a = −L·â, before the lag.
        expected = -(1 + 3 * s) / (1 + s / 3) / (3 * s**2) * np.exp(2j * np.pi * f[50:350] * lag)
        np.testing.assert_allclose(
            (cross / signal.welch(y, nperseg=1024)[1])[50:350], expected, rtol=0.03
        )


def test_a_walk_has_its_strength_and_joins_up_between_files():
    changes = {"ttl": {"walk": 3e-5, "seed": 1, "drift": 0}}
    first, later = (load_scenario("paper", changes | {"start": s, "seed": s}) for s in (0, 86_400))
    t = np.arange(0, 20 * DAY, 3600.0)
    history = true_history(first, t)
    np.testing.assert_array_equal(true_history(later, t[24:48]), history[:, 24:48])
    for step in (1, 24):
        assert np.diff(history[:, ::step]).std() == pytest.approx(
            3e-5 * (step / 24) ** 0.5, rel=0.1
        )
