"""From a recording to the Gram matrices of a fit, and to all else that later steps need."""

from dataclasses import replace

import numpy as np

from ..data.pointing import Pointing
from ..data.recording import Recording
from ..errors import InputError
from ..instrument.coefficients import MODELS
from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..likelihood.density import Likelihood, quick_fit
from ..likelihood.gram import Gram
from ..likelihood.widening import widened
from ..noise.missions import Mission
from ..sensor.information import information
from ..sensor.learning import odds_against_stated
from ..sensor.level import describe, remaining_errors
from ..sensor.problem import BINS_PER_BAND
from ..settings import Settings
from .compressed import Compressed
from .conditioning import Conditioning
from .link_units import misscaled_link
from .rounds import Rounds
from .setup import set_up
from .slow_noise import slow_overlaps


def compress(
    recording: Recording,
    settings: Settings,
    mission: Mission | None = None,
    second_sensor: Recording | None = None,
) -> Compressed:
    """Read the data into Gram matrices. A `mission` overrides that of the settings.

    The angles of a `second_sensor` serve as instrumental variables, for comparison only.
    """
    rounds = Rounds(set_up(recording, settings, mission), settings)
    if second_sensor:
        rounds.passes = replace(
            rounds.passes, second_sensor=Pointing(second_sensor, rounds.passes.pointing.offset)
        )
    rounds.settle()
    if MODELS[settings.model] > MODELS["drift"] and settings.condition_angles:
        _condition_products(rounds)
    one_michelson = rounds.setup.choice in "XYZ" and not rounds.setup.lost_arm
    return collect(rounds, _zeta_gram(recording, settings) if one_michelson else None)


def _condition_products(rounds: Rounds) -> None:
    """Form the wavefront terms from conditioned angles too, if that makes a difference."""
    fit, spectra = rounds.fit, rounds.found.spectra
    if np.abs(fit.steady_gains - np.eye(4)).max() > 1e-3:
        conditioning = Conditioning(rounds.setup.noise, spectra.f, fit.steady_gains, fit.point.lag)
        rounds.passes = replace(rounds.passes, products=conditioning)
        rounds.again()


def collect(rounds: Rounds, zeta: Gram | None = None) -> Compressed:
    """What the rounds found, as a plain value."""
    setup, settings, fit, found = rounds.setup, rounds.settings, rounds.fit, rounds.found
    sensor = describe(fit) if fit.spread else None
    steady, gains = fit.steady_gains, fit.problem.all_gains(fit.point)
    if not settings.condition_angles:
        steady, gains = np.eye(4) + 0 * steady, np.eye(rounds.terms.n_local) + 0 * gains
    errors = remaining_errors(fit, sensor, steady)
    spectra = found.spectra
    spectra = replace(
        spectra, shares=spectra.shares | {"dws": spectra.through(fit.point.theta, errors)}
    )

    # The pilot's products leave out the mean tilt, whose part its linear coefficients hold.
    offset = rounds.passes.pointing.offset
    to_pilot = np.eye(rounds.terms.size)
    to_pilot[rounds.terms.linear] = rounds.terms.linearisation(0.0, offset)
    theta, gains = (
        np.linalg.solve(to_pilot, fit.point.theta),
        _with_tilt(rounds.terms, offset) @ gains,
    )
    everything = information(fit, fit.problem.spectra.channels, to_pilot)
    own = (
        everything
        if fit.problem.spectra.channels == setup.fitted
        else information(fit, setup.fitted, to_pilot)
    )
    gram = (
        spectra.for_channels(setup.fitted).gram(gains, theta).merged(BINS_PER_BAND * setup.fitted)
    )
    if settings.condition_angles:
        peak = quick_fit(gram, theta)[0]
        gram = widened(gram, peak, Likelihood(gram, "free").quadratic(peak)[1], own.extra)
        gram = replace(gram, log_det=gram.log_det + fit.occam / len(gram.log_det))

    odds = None
    if not rounds.free:
        odds = odds_against_stated(found.spectra, fit)
    time, layout = setup.recording.time, setup.layout
    samples = layout.information_scale(rounds.segments)[1] * found.share_left
    quadratic = MODELS[settings.model] > MODELS["drift"]
    loud = np.median(np.einsum("bcc->bc", fit.noise).real, axis=0).min() > 100
    return Compressed(
        gram=gram,
        pilot=quick_fit(gram, theta),
        zeta=zeta,
        spectra=spectra,
        gains=gains,
        theta=theta,
        own=own,
        everything=everything,
        coherence=rounds.coherence(),
        by_segment=found.by_segment,
        residuals=found.residuals,
        second_sensor=found.second_sensor,
        tilt=_with_tilt(rounds.terms, offset),
        noise=setup.noise,
        angles=fit.angles,
        kept=fit.problem.gains.kept,
        steady_gains=steady,
        errors=errors,
        sensor=sensor,
        odds_against_stated=odds,
        misscaled_link=misscaled_link(rounds.passes.analyser, rounds.segments[0]) if loud else None,
        slow_overlaps=slow_overlaps(rounds.passes, rounds.segments) if quadratic else None,
        time=time,
        band=layout.band,
        mission=setup.mission,
        channels=setup.choice,
        all_channels=setup.channels,
        lost_arm=setup.lost_arm,
        delays=setup.delays,
        point_ahead_known=rounds.passes.pointing.point_ahead_known,
        glitches=rounds.glitches,
        short_gaps=len(setup.gaps),
        share_used=samples * time.dt / time.duration,
        levels=rounds.levels,
        weighted=bool(rounds.passes.weights),
        warnings=setup.warnings,
    )


def _with_tilt(terms: Terms, offset: Array) -> Array:
    """The map, (3, local, local), that gives the products their mean tilt back."""
    out = np.tile(np.eye(terms.n_local), (3, 1, 1))
    out[:, terms.products, : terms.n_signals] = terms.mixing(0.0, offset)[:, terms.products]
    return out


def _zeta_gram(recording: Recording, settings: Settings) -> Gram | None:
    try:
        return compress(recording, settings.model_copy(update={"channels": "zeta"})).gram
    except InputError:  # Gaps in the third arm may leave too little.
        return None
