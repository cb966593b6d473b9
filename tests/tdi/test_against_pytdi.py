"""Our kernels against pytdi's evaluation of the same algebra."""

import numpy as np
import pytest
from pytdi import dsp, michelson
from pytdi.core import LISAClockCorrection
from pytdi.intervar import ETA_SET
from support import FULL, simulated

from bayesttl.compression.segments import Segment, SegmentLayout
from bayesttl.compression.spectra import Analyser
from bayesttl.data import links
from bayesttl.data.pointing import Pointing
from bayesttl.data.recording import Recording, TimeAxis, from_array
from bayesttl.instrument.constellation import DAY, MOSAS, far, series_names
from bayesttl.tdi.chain import Chain
from bayesttl.tdi.combinations import COMBINATIONS
from bayesttl.tdi.interpolation import shifted

N = 2400
INNER = slice(400, -400)


def rms(x):
    return np.sqrt(np.mean(np.abs(x) ** 2))


def random_recording(kinds, rates, rate_of_change, **fields):
    """White series, with LISA-like delays that change as fast as pseudo-ranges do."""
    rng, t = np.random.default_rng(0), np.arange(N) * 0.5
    columns = {name: rng.normal(size=N) for name in series_names(*kinds)}
    for name in series_names("d"):
        columns[name] = rng.uniform(8.2, 8.4) + rate_of_change * rng.normal() * t + 1e-13 * t**2
    series = {name: from_array(values) for name, values in columns.items()}
    return Recording("random", TimeAxis.regular(N, 0.5), series, rates, **fields), columns


@pytest.mark.parametrize("seed", range(6))
def test_interpolator(seed):
    rng = np.random.default_rng(seed)
    x, n = rng.normal(size=N), np.arange(N)
    shift = rng.uniform(-40, 40) + 10.0 ** -rng.integers(2, 8) * n + 1e-4 * np.sin(n / 300)
    taps = int(rng.choice([16, 32, 72]))
    np.testing.assert_allclose(
        shifted(x, shift, taps)[INNER], dsp.timeshift(x, shift, taps - 1)[INNER], atol=2e-9
    )


@pytest.mark.parametrize("direction", [1, -1])
def test_interpolator_makes_no_glitch_where_the_shift_passes_a_whole_sample(direction):
    x = np.random.default_rng(1).normal(size=N)
    shift = 3 + direction * 1e-6 * (np.arange(N) - 1234.5)
    np.testing.assert_allclose(
        shifted(x, shift, 32)[INNER], dsp.timeshift(x, shift, 31)[INNER], atol=2e-9
    )


@pytest.mark.parametrize("rates", [False, True])
@pytest.mark.parametrize("channel", COMBINATIONS)
def test_channels(channel, rates):
    recording, columns = random_recording(["eta"], rates, 1e-6)
    unit = "frequency" if rates else "phase"
    expected = COMBINATIONS[channel].build(columns, 2.0)(columns, order=31, unit=unit)
    np.testing.assert_allclose(
        Chain(recording, 0, N, 32).channel(channel)[INNER], expected[INNER], atol=1e-8
    )


@pytest.mark.parametrize("channel", "XYZ")
def test_michelson_channels_are_pytdis(channel):
    def terms(combination):
        return {name: sorted(polynomial) for name, polynomial in combination.components.items()}

    assert terms(COMBINATIONS[channel]) == terms(getattr(michelson, f"{channel}2_ETA"))


def test_raw_chain_with_clock_correction():
    frequencies = {mosa: 2.4e9 + 1e6 * (k % 2) for k, mosa in enumerate(MOSAS)}
    kinds = ["sci", "tmi", "ref", "sci_sb", "ref_sb"]
    recording, columns = random_recording(kinds, True, 1e-6, modulation=frequencies)
    beats = dict(zip(series_names("beat_sci", "beat_ref"), np.linspace(-2e7, 2e7, 12), strict=True))
    recording.series.update({name: from_array(np.full(N, beat)) for name, beat in beats.items()})
    chain = Chain(recording, 0, N, 32)

    def evaluate(combination, series):
        return combination.build(columns, 2.0)(series, order=31, unit="frequency")

    for k, mosa in enumerate(MOSAS):
        np.testing.assert_allclose(
            chain.eta[k][INNER], evaluate(ETA_SET[f"eta_{mosa}"], columns)[INNER], atol=1e-8
        )
    for channel in COMBINATIONS:
        correction = LISAClockCorrection(COMBINATIONS[channel], frequencies)
        assert correction.is_valid()
        r = {f"rc_{mosa}": evaluate(correction.rc[mosa], columns) for mosa in MOSAS}
        renamed = {f"eta_{mosa}": r[f"rc_{mosa}"] for mosa in MOSAS}
        expected = 0
        for i, j, k in ("123", "231", "312"):
            b_jk, b_ij = beats[f"beat_ref_{j}{k}"], beats[f"beat_ref_{i}{j}"]
            expected += (b_jk - beats[f"beat_sci_{i}{j}"]) * evaluate(correction.R_rc[i + j], r)
            expected -= (b_ij + beats[f"beat_sci_{i}{k}"]) * evaluate(correction.R_rc[i + k], r)
            only = dict.fromkeys(renamed, 0.0) | {f"eta_{i}{j}": renamed[f"eta_{i}{j}"]}
            expected += b_jk * evaluate(COMBINATIONS[channel], only)
        assert rms((chain.clock_noise(channel) - expected)[INNER]) < 1e-7 * rms(expected)


@pytest.mark.parametrize(("channel", "rates"), [("zeta", False), ("zeta", True), ("X", False)])
def test_ttl_columns(channel, rates):
    recording, columns = random_recording(["eta", "pitch", "yaw"], rates, 1e-6)
    layout = SegmentLayout(0.5, (0.02, 0.45), rates, tdi_reach=200)
    spectra = Analyser(recording, layout, [channel], 32, 0.0)(Segment(0, N, 200, 200))
    pointing = Pointing(recording)
    regressors, transfers = (
        pointing.regressors(0, pointing.angles(0, N)),
        spectra.transfers(np.zeros(3)),
    )
    tau, unit = np.arange(N) * 0.5 / DAY, "frequency" if rates else "phase"
    built = COMBINATIONS[channel].build(columns, 2.0)
    for k, c in list(enumerate(FULL.coefficients))[: 48 if rates else 78 : 5]:
        x = np.prod([columns[f"{angle}_{c.mosa}"] for angle in c.angle.split("_")], axis=0)
        x = x * tau ** {"drift": 1, "curve": 2}.get(c.kind, 0)
        link = c.mosa
        if c.side == "tx":
            link, d = far(c.mosa), columns[f"d_{far(c.mosa)}"]
            x = dsp.timeshift(x, -2.0 * d, 31) * (1 - rates * np.gradient(d, 0.5))
        series = built(
            dict.fromkeys(series_names("eta"), 0.0) | {f"eta_{link}": x}, order=31, unit=unit
        )
        expected = spectra.frame.analyse(spectra.frame.transform(series + np.zeros((1, N))))[0]
        ours = spectra.ttl(FULL.port_series(np.eye(78)[k], regressors), transfers)
        ours = spectra.frame.analyse(ours * spectra.frame.high)[0]
        assert rms(ours - expected) <= 2e-5 * rms(expected), c.name


@pytest.mark.parametrize("channel", COMBINATIONS)
def test_laser_noise_cancels(channel):
    silent = dict.fromkeys(["isi", "tmi", "rfi", "optical", "test_mass"], 0)
    columns = simulated({"duration": N, "noise": silent, "ttl": {"linear": 0, "drift": 0}}).columns
    chain = Chain(links.from_columns("test", columns), 0, N, 128)
    frame = SegmentLayout(1.0, (0.02, 0.3), False, 200).frame(Segment(0, N, 200, 200))
    before, after = frame.analyse(frame.transform(np.array([chain.eta[0], chain.channel(channel)])))
    assert rms(after) < 1e-9 * rms(before)
