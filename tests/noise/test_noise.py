import numpy as np
import pytest
from support import compressed, fitted, warns

from bayesttl import InputError
from bayesttl.analysis.checks import band_levels
from bayesttl.instrument.constellation import series_names
from bayesttl.noise.covariance import noise_covariance
from bayesttl.noise.missions import MISSIONS, load_mission, mission_from
from bayesttl.noise.spectrum import Spectrum, read_spectrum_table
from bayesttl.tdi.response import Response

F = np.geomspace(1e-3, 0.3, 40)
D = 0.577
NSF2 = 1 + (4e-3 / F) ** 4


def only(**levels):
    return mission_from(
        {"noise": dict.fromkeys(MISSIONS["tianqin"]["noise"], 0) | levels}, "tianqin"
    )


def psd(mission, channel, beats=None):
    groups = noise_covariance(mission, [channel], Response(F, np.full(6, D)), beats)
    return sum(groups.values())[0, 0].real


def test_closed_forms_of_the_paper():
    x = np.pi * F * D
    c_xx = 16 * np.sin(4 * x) ** 2 * np.sin(2 * x) ** 2
    np.testing.assert_allclose(psd(only(isi=1e-12), "zeta"), 24 * np.sin(x) ** 2 * 1e-24 * NSF2)
    np.testing.assert_allclose(psd(only(isi=1e-12), "X"), 4 * c_xx * 1e-24 * NSF2)
    acceleration = 1e-30 * (1 + (1e-4 / F) ** 2) / (2 * np.pi * F) ** 4
    np.testing.assert_allclose(
        psd(only(test_mass=1e-15), "X"), c_xx * (8 * np.cos(2 * x) ** 2 + 8) * acceleration
    )


def test_sideband_readout_matches_the_papers_appendix():
    rng = np.random.default_rng(0)
    a1, a2, a3, a1p, a2p, a3p, b1, b2, b3 = rng.uniform(-1e-2, 1e-2, 9)
    b1p, b2p, b3p, z = -b1, -b2, -b3, np.exp(-2j * np.pi * F * D)
    # The paper's beat frequencies are local minus incoming.
    values = -np.array([a1, a1p, a2, a2p, a3, a3p, b1, b1p, b2, b2p, b3, b3p])
    beats = dict(zip(series_names("beat_sci", "beat_ref"), values, strict=True))
    u, v = a1p - a1 - b1p, a3p - a3 - b3p
    terms = [
        (a2p - b2p - b2) + (b1 + b2 + v) * z,
        (u - a2p + b2p + b2) - (u + b1 + b2 + v) * z,
        (a2p - u - b2p - b2 - b3) + (u + b1 + b2 + v + b3) * z,
        u + b2 - a2 + b3 + 0 * z,
        # Printed with a_2'; the factor of r_3 in the paper's own clock estimate has a_2.
        (a2 - u - b1 - b2 - b3) + b1 * z,
        (u + b1 + b2 - a2 + v + b3) - (b1 + v) * z,
    ]
    expected = np.sum(np.abs(terms) ** 2, axis=0) * 7e-12**2 * NSF2
    np.testing.assert_allclose(psd(only(isi_sideband=7e-12), "zeta", beats), expected)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"mode": "raw", "noise.ranging_bias": 0},
        {"mode": "raw", "mission": "lisa", "sampling_rate": 4, "duration": "2 h"},
    ],
    ids=["links", "raw", "lisa"],
)
@pytest.mark.slow
def test_model_matches_simulated_residual_in_all_channels(changes):
    data = compressed(changes, channels="all")
    z = (band_levels(data.gram, data.peak) - 1) * np.sqrt(data.gram.counts)[:, None]
    assert abs(z.mean()) < 0.8
    assert np.abs(z).max() < 4.5


@pytest.mark.parametrize(("delay", "name"), [(0.58, "tianqin"), (8.3, "lisa"), (10.0, "taiji")])
def test_mission_from_arm_length(delay, name):
    assert load_mission(None, delay).name == name


def test_unknown_missions_are_named():
    with pytest.raises(InputError, match="no mission has arms of 3 s"):
        load_mission(None, 3.0)
    with pytest.raises(InputError, match="did you mean 'tianqin'"):
        load_mission("tianquin", D)


@pytest.mark.parametrize(
    "text",
    [
        "f,asd\n0.01,2e-12\n1,2e-13\n",
        "Noise of link 12\nFrequency [mHz];ASD [pm/√Hz]\n1000;0,2\n10;2\n",
        "# frequency psd\n0 0\n0.01 4e-24\n1 4e-26\n",
        "freq (Hz)\tPSD (pm^2/Hz)\n0.01\t4\n1\t0.04\n",
    ],
)
def test_spectrum_tables(tmp_path, text):
    path = tmp_path / "table.csv"
    path.write_text(text, encoding="utf-8")
    asd = Spectrum.model_validate({"table": str(path)})(np.array([0.001, 0.1, 2]))
    np.testing.assert_allclose(asd, [2e-12, 2e-12 / 10**0.5, 2e-13])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.01,1\n1,2\n", "no header"),
        ("f,asd\n0.01,-1\n1,2\n", "positive"),
        ("f,asd [pm^2/Hz]\n0.01,1\n1,2\n", "not a unit of an ASD"),
        ("f,asd\n1,1\n1,2\n", "frequency of its own"),
    ],
)
def test_bad_spectrum_tables(tmp_path, text, message):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_spectrum_table(tmp_path / "table.csv")


@pytest.mark.slow
def test_users_own_noise_serves_a_fixed_fit(tmp_path):
    louder = {"noise.isi": 2e-12}
    (tmp_path / "mine.toml").write_text('base = "tianqin"\n[noise]\nisi = 2e-12\n')
    table = np.column_stack([F, psd(mission_from({"noise": {"isi": 2e-12}}, "tianqin"), "zeta")])
    np.savetxt(tmp_path / "zeta.txt", table, header="f psd")
    from_file, from_table = (
        fitted(louder, noise="fixed", mission=tmp_path / name) for name in ("mine.toml", "zeta.txt")
    )
    assert not from_file.warnings and not from_table.warnings
    np.testing.assert_allclose(from_table.sd, from_file.sd, rtol=0.03)
    assert warns(fitted(louder, noise="fixed"), "times the noise model")
