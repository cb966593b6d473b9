"""The estimators that the posterior is compared with."""

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.coefficients import DEFAULT_BOUNDS
from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..likelihood.cross_spectra import CrossSpectra
from ..likelihood.matrices import block_diagonal, dagger


def _inverse(matrix: Array) -> Array:
    scale = np.outer(*[DEFAULT_BOUNDS[: len(matrix)]] * 2)
    return np.linalg.pinv(matrix * scale, rcond=1e-14) * scale


def as_measured(data: Compressed) -> Array:
    """The rows, (bands, 3·local, 3·local), that give the regressors as measured, in rad."""
    gains = data.tilt * data.spectra.advance(np.zeros(3))
    return block_diagonal(gains) * data.spectra.units.reshape(-1, 1)


def column_products(transfers: Array, regressors: Array, terms: Terms) -> Array:
    """Re Σ of the terms' columns times each other, by band; see `CrossSpectra.weighted`."""
    ports, rows = terms.flat_port, terms.flat_row
    return (transfers[:, ports[:, None], ports] * regressors[:, rows[:, None], rows]).real


def point_estimates(data: Compressed, size: int) -> dict[str, tuple[Array, Array]]:
    """Estimates with their textbook covariances, from the angles as measured.

    "least_squares" is weighted by the noise model. "instrumental_variables" is there if a second,
    independent reading of the angles was compressed with the data.
    """
    spectra = data.spectra.for_channels(data.gram.channels)
    rows, width = as_measured(data), spectra.units.size
    terms = data.terms.select(data.terms.names[:size])
    transfers, cross = spectra.weighted(np.tile(np.eye(spectra.channels), (len(rows), 1, 1)))
    instruments = {"least_squares": (cross, spectra.regressors, spectra.regressors)}
    if (second := data.second_sensor) is not None:
        instruments["instrumental_variables"] = (
            second[..., 2 * width :].swapaxes(1, 2),
            second[..., :width],
            second[..., width : 2 * width],
        )
    centre = block_diagonal(spectra.centre).conj()
    estimates = {}
    for name, (residual, mixed, own) in instruments.items():
        with_data = (residual + transfers @ centre @ mixed.swapaxes(1, 2)) @ rows.swapaxes(1, 2)
        inverse = _inverse(
            column_products(transfers, rows @ mixed @ dagger(rows), terms).sum(axis=0)
        )
        theta = inverse @ with_data[:, terms.flat_port, terms.flat_row].sum(axis=0).real
        spread = column_products(transfers, rows @ own @ dagger(rows), terms).sum(axis=0)
        estimates[name] = theta, _variance(data, spectra, theta) * inverse @ spread @ inverse.T
    return estimates


def _variance(data: Compressed, spectra: CrossSpectra, theta: Array) -> float:
    padded = np.pad(theta, (0, data.terms.size - len(theta)))
    h = spectra.port_weights(padded) @ (data.tilt * spectra.advance(np.zeros(3)))
    power = np.einsum("bcc->", spectra.power_at(h)[0]).real
    return float(power / (2 * spectra.channels * spectra.counts.sum() - len(theta)))
