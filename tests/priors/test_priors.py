import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import FULL, NAMES, fitted

from bayesttl import InputError, load_prior


def load(folder, text, names=NAMES, encoding="utf-8"):
    (folder / "test.prior").write_text(text, encoding=encoding, newline="")
    return load_prior(folder / "test.prior", names)


def test_bundled_priors():
    np.testing.assert_array_equal(load_prior("default", NAMES).maximum, FULL.default_bounds)
    np.testing.assert_array_equal(
        FULL.default_bounds, np.repeat([1e-2, 1e-3, 2e4, 1e-3], [24, 24, 18, 12])
    )
    np.testing.assert_array_equal(
        load_prior("paper", NAMES).minimum, -np.repeat([3e-3, 1e-4, 2e4, 1e-3], [24, 24, 18, 12])
    )
    assert load_prior("ground_calibration", ["rx_yaw_12"]).transform([0.5]) == pytest.approx(5e-4)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Uniform(minimum=-1, maximum=3)", stats.uniform(-1, 4)),
        (
            "bilby.core.prior.Uniform(name='x # y', minimum=-1, maximum=3, latex_label='$x$')  # c",
            stats.uniform(-1, 4),
        ),
        ("Normal(1, 2)", stats.norm(1, 2)),
        ("gaussian(SIGMA=2E0, mu=+1.)", stats.norm(1, 2)),
        ("TruncatedGaussian(mu=0, sigma=1, minimum=8, maximum=np.inf)", stats.truncnorm(8, np.inf)),
        ("TruncatedNormal(0, 2, −1, 4)", stats.truncnorm(-0.5, 2, 0, 2)),
        ("LogUniform(1e-3, 1)", stats.loguniform(1e-3, 1)),
    ],
)
def test_distributions_match_scipy(tmp_path, line, expected):
    prior, u = load(tmp_path, f"rx_yaw_12 = {line}", ["rx_yaw_12"]), np.linspace(0.01, 0.99, 9)
    x = prior.transform(u[:, None])
    np.testing.assert_allclose(x[:, 0], expected.ppf(u), atol=1e-12)
    np.testing.assert_allclose(prior.log_prob(x), expected.logpdf(x[:, 0]))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_wildcards_and_encodings(tmp_path, encoding):
    prior = load(
        tmp_path,
        "# in µm? no\r\n\r\nRX_yaw_* = 0.5\r\n  *_1[23] = DeltaFunction(peak=2)\r\n",
        encoding=encoding,
    )
    lowest = dict(zip(NAMES, prior.minimum, strict=True))
    assert [lowest[n] for n in ("rx_yaw_23", "rx_yaw_23_drift", "rx_yaw_12", "tx_yaw_23")] == [
        0.5,
        0.5,
        2,
        -0.01,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nrx_yaw_14 = 0", "line 2: unknown name 'rx_yaw_14'.*did you mean"),
        ("foo_* = 0", "unknown name"),
        ("* = Cauchy(0, 1)", "unknown distribution"),
        ("* = Uniform(1, 0)", "minimum below"),
        ("* = Uniform(0)", "lacks maximum"),
        ("* = Uniform(-0,01, 0,01)", "decimal points"),
        ("* = 0,5", "decimal point"),
        ("* = Uniform(-np.inf, 0)", "finite"),
        ("* = Gaussian(0, 0)", "positive sigma"),
        ("* = LogUniform(0, 1)", "positive minimum"),
        ("* = Uniform(-3, 3, unit='mm/rad')", "in metres"),
        ("* = Uniform(0, __import__('os').getpid())", "cannot read"),
        ("format_version = 2", "upgrade bayesttl"),
        ("# nothing", "holds no prior"),
        pytest.param("#" * 1_000_001, "above the limit", id="too large"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


PIECES = [
    "rx_yaw_12",
    "*",
    " = ",
    "Uniform(",
    "Gaussian(",
    "TruncatedNormal(",
    "LogUniform(",
    "minimum=",
    "sigma=",
]
PIECES += [
    ")",
    ",",
    "1",
    "-2",
    "1e999",
    "1e-400",
    "inf",
    "'",
    "#",
    "\n",
    "[",
    "]",
    "format_version",
    "None",
    ".",
]


@given(
    st.lists(st.sampled_from(PIECES) | st.text(max_size=3), max_size=12),
    st.sampled_from(["", "* = ", "* = Uniform("]),
)
def test_any_text_gives_a_prior_or_our_error(tmp_path_factory, pieces, start):
    with contextlib.suppress(InputError):
        prior = load(tmp_path_factory.getbasetemp(), start + "".join(pieces))
        assert np.isfinite(prior.log_prob(prior.transform(np.full(78, 0.4))))


@pytest.mark.slow
def test_fixed_values_in_a_fit(tmp_path):
    (tmp_path / "still.prior").write_text("*_drift = 0\n")
    fixed, static = (
        fitted({"ttl.drift": 0}, prior=tmp_path / "still.prior"),
        fitted({"ttl.drift": 0}, model="static"),
    )
    # The sums differ in rounding, which may change the draws; so allow the Monte Carlo error.
    assert np.abs((fixed.mean[:24] - static.mean) / static.sd).max() < 0.1
    assert not fixed.samples[:, 24:].any()
    assert fixed.summary["coefficients"]["rx_yaw_12_drift"]["r_hat"] is None
    assert "fixed" in str(fixed)
    (tmp_path / "all.prior").write_text("* = 0\n")
    with pytest.raises(InputError, match="nothing to fit"):
        fitted(prior=tmp_path / "all.prior")
