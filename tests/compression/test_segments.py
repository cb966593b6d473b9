import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesttl.compression.segments import Segment, SegmentLayout
from bayesttl.data.stretches import runs, without


def squared_windows(layout, segments, size):
    u = np.zeros(size)
    for segment in segments:
        u[segment.start : segment.stop] += layout.frame(segment).sample_weights
    return u


@pytest.mark.parametrize("seed", range(5))
def test_windows_count_each_sample_once_and_the_information_scale_follows(seed):
    rng = np.random.default_rng(seed)
    layout = SegmentLayout(1.0, (rng.uniform(2e-3, 2e-2), 0.3), False, 50)
    stretches = [(0, int(rng.integers(3000, 30_000))), (31_000, 31_200), (32_000, 50_000)]
    segments = layout.segments(stretches)
    u = squared_windows(layout, segments, 50_000)
    edge = layout.margin + segments[0].rise
    for start, stop in stretches[::2]:
        np.testing.assert_allclose(u[start + edge : stop - edge], 1)
    assert not u[stretches[0][1] - layout.margin : 32_000 + layout.margin].any()
    assert layout.information_scale(segments) == pytest.approx((u.sum() / (u @ u), u.sum()))


@pytest.mark.parametrize("dt", [1.0, 0.1])
def test_bins_of_white_noise_have_its_psd(dt):
    size = round(4000 / dt)
    frame = SegmentLayout(dt, (5e-3, 0.3), False, 10).frame(Segment(0, size, size // 20, size // 8))
    z = frame.analyse(frame.transform(np.random.default_rng(0).normal(size=(60, size))))
    ratio = np.mean(np.abs(z) ** 2, axis=0) / (
        frame.expected(np.full(len(frame.f), 2 * dt)).real * frame.coverage
    )
    assert ratio.mean() == pytest.approx(1, abs=0.02)


def test_loud_noise_outside_the_band_does_not_leak_in():
    t = np.arange(6000.0)
    frame = SegmentLayout(1.0, (5e-3, 0.3), False, 10).frame(Segment(0, 6000, 200, 500))
    loud = 1e6 * np.sin(2 * np.pi * 0.4123 * t) + 1e3 * (t / 6000) ** 4
    assert np.abs(frame.analyse(frame.transform(loud[None]))).max() < 0.1


@given(
    st.lists(st.booleans(), min_size=1, max_size=40),
    st.lists(st.tuples(st.integers(0, 40), st.integers(1, 15))),
)
def test_cuts_equal_a_mask(flags, cuts):
    mask = np.array(flags)
    remaining = without(runs(mask), [(start, start + length) for start, length in cuts])
    for start, length in cuts:
        mask[start : start + length] = False
    assert remaining == runs(mask)
