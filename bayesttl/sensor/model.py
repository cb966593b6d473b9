"""From the coefficients and the readouts to the TTL, and its derivatives.

`CrossSpectra` takes the TTL as weights h from a spacecraft's regressors to its four ports:

    h = (C + s·(5 mHz / f)²)·Π·(R⁻¹·Q − ν) + γ·ν,    ν = K·Rᴴ·W

    C    the coefficients, as `CrossSpectra.port_weights`
    s    the stiffness: a force on the test mass moves the receive and the transmit side alike
    γ    ρ·√(length noise PSD / stated DWS PSD), into the receive port, for the shared diode
    Π, Q and W are those of `motion`; K and R are those of `parameters`.

P is measured from the same data as the fit, so its errors E are parameters too: W = Vᴴ·(I − E)·V.
The products of angles pass without gains, but for the mean response of their two factors.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES, N_PORTS, Terms, angle_products
from ..likelihood.cross_spectra import CrossSpectra
from ..likelihood.matrices import dagger, repeated_on_diagonal
from .motion import Projectors
from .parameters import MODE_PROJECTORS, STIFFNESS_FREQUENCY, Readouts

#: Which ports belong to the MOSA of each readout, (port, readout); and the receive ones alone.
BOTH_PORTS = np.arange(N_PORTS)[:, None] % 2 == np.arange(N_ANGLES) // 2
RECEIVE_PORT = BOTH_PORTS & (np.arange(N_PORTS)[:, None] < 2)


@cache
def hermitian_basis(size: int) -> Array:
    """Orthonormal. In n bins, the signals' whitened spectral matrix errs by 1/√n along each."""
    out = np.zeros((size,) * 4, dtype=complex)
    for i, j in np.ndindex(size, size):
        entry = 1 if i == j else 2**-0.5 * (1 if i < j else 1j)
        out[i, j, i, j], out[i, j, j, i] = entry, np.conj(entry)
    return out.reshape(-1, size, size)


#: What the ε of `witnesses` is made of: the real and the imaginary part for each mode.
LEAKS = np.concatenate([MODE_PROJECTORS, 1j * np.array(MODE_PROJECTORS)])


def _product_shares() -> Array:
    """The share of each readout's ln R in that of each product, (readout, product)."""
    each = np.tile(np.eye(N_ANGLES).reshape(2, 2, -1), (3, 1, 1))
    return angle_products(np.ones_like(each), each)[0].T


_PRODUCT_SHARES = _product_shares()


def response_ratio(readouts: Readouts, terms: Terms, f: Array, reference: Array) -> Array:
    """R(f)/R(reference) of every regressor, without the spacecraft's lag, (f, spacecraft, local).

    A witness is taken to be on time, so it is early by that lag.
    """
    angles = readouts.log_response(f) - readouts.log_response(reference)
    early = 2j * np.pi * np.outer(f - reference, readouts.spacecraft_lag)[..., None]
    signals = np.exp(np.concatenate([angles, np.tile(early, terms.n_signals - N_ANGLES)], axis=-1))
    products = np.exp(angles @ _PRODUCT_SHARES)
    return np.concatenate([np.tile(signals, terms.n_slow), products], axis=-1)


@dataclass(frozen=True, eq=False)
class TtlModel:
    """The model at one point. Arrays start with (band, spacecraft)."""

    spectra: CrossSpectra
    projectors: Projectors
    theta: Array
    readouts: Readouts
    #: The amplitudes of E along `hermitian_basis`, and then of any `LEAKS`, (band, spacecraft, n).
    matrix_errors: Array
    #: The A of `witnesses`, (band, spacecraft, readout, witness), if ε is fitted.
    shared: Array | None = None

    @property
    def response(self) -> Array:
        """R of each signal, without the spacecraft's lag."""
        return self._all_responses[..., : self._size]

    @cached_property
    def noise_response(self) -> Array:
        """K of all signals. A witness has the noise that was stated for it."""
        out = (
            np.eye(self._size) * self.readouts.stated.relative_psd[..., None]
            + 0j * self.response[..., None]
        )
        out[..., :N_ANGLES, :N_ANGLES] = self.readouts.noise_response
        if self.shared is not None:
            leaks = self.matrix_errors[..., self._size**2 :]
            out[..., :N_ANGLES, N_ANGLES:] = np.einsum("bsm,bsmiw->bsiw", leaks, self._unit_leaks)
        return out

    @cached_property
    def signal_gains(self) -> Array:
        """Π·(R⁻¹·Q − ν), on the signals times the projectors' slow factors."""
        gains = self.projectors.onto[:, :, None] @ (self._deconvolved - self._expected_noise)
        return gains.reshape(self.projectors.passed.shape)

    @cached_property
    def extra_paths(self) -> Array:
        """What the stiffness and the diode add to the ports, from the same."""
        angles, noise = self.signal_gains[..., :N_ANGLES, :], self._expected_noise[:, :, 0]
        return self._stiffness @ angles + self._diode @ noise[..., :N_ANGLES, :]

    @cached_property
    def gains(self) -> Array:
        """From the regressors in the cross spectra to the true ones, (..., local, local)."""
        terms = self.spectra.terms
        out = np.zeros((*self.response.shape[:2], terms.n_local, terms.n_local), dtype=complex)
        out[..., terms.modulated, terms.modulated] = self.signal_gains
        products = np.arange(terms.n_local)[terms.products]
        out[..., products, products] = 1 / self._all_responses[..., products]
        return out * self._advance

    @cached_property
    def extra_weights(self) -> Array:
        """The part of h that no coefficient multiplies, (..., port, local)."""
        terms = self.spectra.terms
        padding = [(0, 0)] * 3 + [(0, terms.n_local - terms.modulated.stop)]
        return np.pad(self.extra_paths, padding) * self._advance

    @cached_property
    def weights(self) -> Array:
        """h."""
        return self.spectra.port_weights(self.theta) @ self.gains + self.extra_weights

    def derivatives(self, of_readouts: bool, of_errors: bool) -> dict[str, Array]:
        """∂h by kind of parameter, each (band, spacecraft, n, port, local).

        "roll_off" and "phase" are by the real and the imaginary part of ln R_k. "loops" are by the
        real and the imaginary part of each κ_m, and "errors" by `matrix_errors`.
        """
        out = {"coefficients": self._by_coefficients()}
        if of_readouts:
            out |= self._by_readouts()
        if of_errors:
            out["errors"] = self._on_all_regressors(self._by_errors())
        return out

    # The factors of h = to_angles·R⁻¹·Q + to_noise·ν. Those on the left have the axes
    # (band, spacecraft, port, slow, signal), those on the right (..., slow, signal, regressor).

    @property
    def _size(self) -> int:
        return self.spectra.terms.n_signals

    @cached_property
    def _all_responses(self) -> Array:
        return response_ratio(self.readouts, self.spectra.terms, self.spectra.f, 0 * self.spectra.f)

    @cached_property
    def _advance(self) -> Array:
        return self.spectra.advance(self.readouts.spacecraft_lag)

    def _by_slow(self, matrices: Array) -> Array:
        return matrices.reshape(*matrices.shape[:2], -1, self._size, matrices.shape[-1])

    @cached_property
    def _deconvolved(self) -> Array:
        """R⁻¹·Q."""
        return self._by_slow(self.projectors.passed) / self.response[:, :, None, :, None]

    @cached_property
    def _weighted(self) -> Array:
        """Rᴴ·W."""
        inverse = self.projectors.inverse
        if self.matrix_errors.any():
            rows = self.projectors.whitener
            errors = (
                dagger(rows)
                @ np.tensordot(
                    self.matrix_errors[..., : self._size**2], hermitian_basis(self._size), 1
                )
                @ rows
            )
            inverse = inverse - repeated_on_diagonal(errors, self.projectors.n_slow)
        return self._by_slow(inverse) * self.response.conj()[:, :, None, :, None]

    @cached_property
    def _expected_noise(self) -> Array:
        """ν."""
        return self.noise_response[:, :, None] @ self._weighted

    @cached_property
    def _unit_leaks(self) -> Array:
        """⟨n·wᴴ⟩ for each of `LEAKS`, (band, spacecraft, leak, readout, witness)."""
        assert self.shared is not None
        return LEAKS @ self.shared[:, :, None]

    @cached_property
    def _unit_stiffness(self) -> Array:
        """The path at each port for s_k = 1, (..., port, readout)."""
        falling = (STIFFNESS_FREQUENCY / self.spectra.f[:, None, None, None]) ** 2
        return falling * self.spectra.units[:, None, :N_ANGLES] * BOTH_PORTS

    @cached_property
    def _unit_diode(self) -> Array:
        """γ for ρ_k = 1, likewise. The shape of the DWS's spectrum is part of the transfers."""
        stated, f = self.readouts.stated, self.spectra.f
        ratio = stated.mission.noise.isi(f) / stated.shape(np.maximum(f, stated.shape.lowest))
        return ratio[:, None, None, None] * RECEIVE_PORT

    @property
    def _stiffness(self) -> Array:
        return self._unit_stiffness * self.readouts["stiffness"][:, None]

    @property
    def _diode(self) -> Array:
        return self._unit_diode * self.readouts["diode"][:, None]

    @cached_property
    def _to_angles(self) -> Array:
        weights = self.spectra.port_weights(self.theta)[..., self.spectra.terms.modulated]
        weights = np.tile(
            weights.reshape(3, N_PORTS, -1, self._size), (len(self.response), *[1] * 4)
        )
        weights[..., 0, :N_ANGLES] += self._stiffness
        return weights @ self.projectors.onto[:, :, None]

    @cached_property
    def _to_noise(self) -> Array:
        weights = -self._to_angles
        weights[..., 0, :N_ANGLES] += self._diode
        return weights

    def _by_coefficients(self) -> Array:
        terms = self.spectra.terms
        own = terms.spacecraft == 0  # All spacecraft have the same coefficients, in the same order.
        ports, rows = terms.port[own], terms.row[own]
        out = np.zeros((*self.gains.shape[:2], len(rows), N_PORTS, terms.n_local), dtype=complex)
        out[:, :, np.arange(len(rows)), ports] = (
            self.gains[:, :, rows] * self.spectra.units[:, rows, None]
        )
        return out

    def _by_readouts(self) -> dict[str, Array]:
        terms, to_noise = self.spectra.terms, self._to_noise[..., :N_ANGLES]
        scaled = to_noise * self.readouts.noise_factor[:, :, None, None]
        by_mode = np.einsum(
            "bspti,smij->bsmptj", scaled, self.readouts.mode_matrices, optimize=True
        )
        weighted = self._weighted[..., :N_ANGLES, :]
        loops = by_mode.reshape(*by_mode.shape[:4], -1) @ weighted.reshape(
            *weighted.shape[:2], 1, -1, weighted.shape[-1]
        )
        by_kind = {
            "loops": np.stack([loops, 1j * loops], axis=3).reshape(
                *loops.shape[:2], -1, *loops.shape[3:]
            ),
            "level": _each_readout(
                to_noise, self.readouts.noise_without_levels[:, :, None] @ weighted
            ),
            "excess": _each_readout(
                to_noise, weighted / self.readouts.mean_roll_off[..., None, None, None]
            ),
            "diode": _each_readout(self._unit_diode[..., None, :], self._expected_noise[:, :, :1]),
            "stiffness": _each_readout(
                self._unit_stiffness[..., None, :], self._by_slow(self.signal_gains)[:, :, :1]
            ),
            "conjugate": _each_readout(self._to_noise @ self.noise_response[:, :, None], weighted),
            "inverse": -_each_readout(self._to_angles, self._deconvolved),
        }
        out = {kind: self._on_all_regressors(slopes) for kind, slopes in by_kind.items()}
        # ln R enters through R⁻¹, also that of the products, and through Rᴴ.
        inverse, conjugate = out.pop("inverse"), out.pop("conjugate")
        products = self.weights[:, :, None, :, terms.products]
        inverse[..., terms.products] = -_PRODUCT_SHARES[:, None] * products
        own_part = conjugate - conjugate.mean(axis=2, keepdims=True)  # R̄ cancels in K·Rᴴ.
        return out | {"roll_off": inverse + own_part, "phase": 1j * (inverse - conjugate)}

    def _by_errors(self) -> Array:
        rows = self.projectors.whitener
        mixed = (self.noise_response * self.response.conj()[..., None, :]) @ dagger(rows)
        left = self._to_noise.reshape(*mixed.shape[:2], 1, -1, self._size) @ mixed[:, :, None]
        slopes = -left @ (hermitian_basis(self._size) @ rows[:, :, None])
        slopes = slopes.reshape(*slopes.shape[:3], N_PORTS, -1)
        if self.shared is None:
            return slopes
        to_noise, weighted = self._to_noise[..., :N_ANGLES], self._weighted[..., N_ANGLES:, :]
        left = np.einsum("bspti,bsmiw->bsmptw", to_noise, self._unit_leaks, optimize=True)
        right = weighted.reshape(*weighted.shape[:2], 1, -1, weighted.shape[-1])
        return np.concatenate([slopes, left.reshape(*left.shape[:4], -1) @ right], axis=2)

    def _on_all_regressors(self, slopes: Array) -> Array:
        out = np.zeros((*slopes.shape[:-1], self.spectra.terms.n_local), dtype=complex)
        np.multiply(slopes, self._advance[..., None], out=out[..., : slopes.shape[-1]])
        return out


def _each_readout(left: Array, right: Array) -> Array:
    """Each readout's own part of left·right, (band, spacecraft, readout, port, regressor)."""
    return np.moveaxis(left[..., :N_ANGLES], -1, 2) @ right[..., :N_ANGLES, :].swapaxes(2, 3)
