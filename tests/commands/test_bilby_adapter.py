import bilby
import numpy as np
import pytest

import bayesttl


def test_a_bilby_sampler_finds_our_posterior(tmp_path, links_file):
    first = bayesttl.fit(links_file, sampler="laplace")
    lines = [
        f"{name} = {float(value)!r}" for name, value in zip(first.names, first.mean, strict=True)
    ]
    a, b = first.mean[:2].tolist()
    lines += [
        f"rx_pitch_12 = Uniform({a - 2e-5}, {a + 2e-5})",
        f"rx_pitch_13 = Gaussian({b}, 1e-5)",
    ]
    (tmp_path / "two.prior").write_text("\n".join(lines))
    ours = bayesttl.fit(links_file, sampler="laplace", prior=tmp_path / "two.prior")

    likelihood, priors = bayesttl.to_bilby(
        bayesttl.build_likelihood(links_file), tmp_path / "two.prior"
    )
    bilby.core.utils.random.seed(0)
    theirs = bilby.run_sampler(
        likelihood,
        priors,
        sampler="dynesty",
        sample="unif",
        bound="single",
        nlive=200,
        seed=0,
        outdir=str(tmp_path),
        save=False,
        check_point=False,
        print_progress=False,
    )
    draws = theirs.posterior[list(first.names[:2])].to_numpy()
    assert np.abs((draws.mean(axis=0) - ours.mean[:2]) / ours.sd[:2]).max() < 0.3
    np.testing.assert_allclose(draws.std(axis=0), ours.sd[:2], rtol=0.2)
    assert theirs.log_evidence == pytest.approx(
        ours.summary["log_evidence"], abs=4 * theirs.log_evidence_err
    )


def test_priors_have_the_same_density(tmp_path, links_file):
    (tmp_path / "mixed.prior").write_text(
        "rx_* = LogUniform(1e-4, 1e-2)\n*_drift = TruncatedNormal(0, 1e-4, -1e-5, 1)"
    )
    likelihood = bayesttl.build_likelihood(links_file)
    prior = bayesttl.load_prior(tmp_path / "mixed.prior", likelihood.names)
    point = prior.transform(np.random.default_rng(0).random(48))
    priors = bayesttl.to_bilby(likelihood, tmp_path / "mixed.prior")[1]
    assert priors.ln_prob(dict(zip(prior.names, point, strict=True))) == pytest.approx(
        prior.log_prob(point)
    )
