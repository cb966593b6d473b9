"""NumPy's numbers, as bilby writes them into a prior file, are read and never evaluated."""

import numpy as np
import pytest
from bilby.core import prior

from bayesttl import InputError
from bayesttl.priors.syntax import Distribution, parse_distribution


def test_what_bilby_writes():
    written = repr(prior.TruncatedGaussian(np.float64(1e-4), np.float32(0.5), np.int64(-1), np.inf))
    assert parse_distribution(written) == Distribution("TruncatedGaussian", -1, np.inf, 1e-4, 0.5)
    assert parse_distribution("np.float64(-2e-3)") == parse_distribution("-2e-3")


@pytest.mark.parametrize("number", ["np.float64(1+1)", "np.float64(exit())", "np.exp(1)"])
def test_nothing_else_is_let_in(number):
    with pytest.raises(InputError):
        parse_distribution(f"Gaussian(mu={number}, sigma=1)")
