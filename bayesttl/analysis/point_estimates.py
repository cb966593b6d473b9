"""The estimators that the posterior is compared with."""

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..likelihood.cross_spectra import CrossSpectra
from ..likelihood.matrices import block_diagonal, dagger


def _inverse(matrix: Array, terms: Terms) -> Array:
    scale = np.outer(*[terms.default_bounds] * 2)
    return np.linalg.pinv(matrix * scale, rcond=1e-14) * scale


def as_measured(data: Compressed) -> Array:
    """The rows, (bands, 3·local, 3·local), that give the regressors as measured, in rad."""
    return block_diagonal(data.best.plain_gains) * data.best.spectra.units.reshape(-1, 1)


def column_products(transfers: Array, regressors: Array, terms: Terms) -> Array:
    """Re Σ of the terms' columns times each other, by band; see `CrossSpectra.weighted`."""
    ports, rows = terms.flat_port, terms.flat_row
    return (transfers[:, ports[:, None], ports] * regressors[:, rows[:, None], rows]).real


def point_estimates(data: Compressed) -> dict[str, tuple[Array, Array]]:
    """Estimates with their textbook covariances, from the angles as measured.

    "least_squares" is weighted by the noise model. "instrumental_variables" is there if a second,
    independent reading of the angles was compressed with the data.
    """
    spectra = data.best.spectra.for_channels(data.gram.channels)
    rows, width = as_measured(data), spectra.units.size
    terms = data.model
    transfers, cross = spectra.weighted(np.tile(np.eye(spectra.channels), (len(rows), 1, 1)))
    instruments = {"least_squares": (cross, spectra.regressors, spectra.regressors)}
    if (second := data.best.second_sensor) is not None:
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
            column_products(transfers, rows @ mixed @ dagger(rows), terms).sum(axis=0), terms
        )
        theta = inverse @ with_data[:, terms.flat_port, terms.flat_row].sum(axis=0).real
        spread = column_products(transfers, rows @ own @ dagger(rows), terms).sum(axis=0)
        estimates[name] = theta, _variance(data, spectra, theta) * inverse @ spread @ inverse.T
    return estimates


def _variance(data: Compressed, spectra: CrossSpectra, theta: Array) -> float:
    h = spectra.port_weights(data.embed(theta)) @ data.best.plain_gains
    power = np.einsum("bcc->", spectra.power_at(h)[0]).real
    return float(power / (2 * spectra.channels * spectra.counts.sum() - len(theta)))
