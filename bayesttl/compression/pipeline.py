"""From a recording to the Gram matrices of a fit, and to all else that later steps need."""

from dataclasses import replace

import numpy as np

from ..data.faults import doubts
from ..data.recording import Recording
from ..errors import InputError
from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..likelihood.density import Likelihood, quick_fit
from ..likelihood.gram import BINS_PER_BAND, Gram
from ..likelihood.information import Information
from ..likelihood.widening import widened
from ..noise.missions import Mission
from ..settings import Settings
from .compressed import BestFit, Compressed, Scope
from .link_units import misscaled_link
from .pilot import Pilot, find_pilot, with_conditioned_products
from .sensor_link import SensorKnowledge
from .setup import set_up
from .slow_noise import slow_overlaps

#: A residual with this power over the noise model, in all channels, is no instrument's noise.
_UNCANCELLED = 100.0


def compress(
    recording: Recording,
    settings: Settings,
    mission: Mission | None = None,
    second_sensor: Recording | None = None,
) -> Compressed:
    """Read the data into Gram matrices. A `mission` overrides that of the settings.

    The angles of a `second_sensor` serve as instrumental variables, for comparison only.
    """
    setup = set_up(recording, settings, mission)
    pilot = find_pilot(setup, setup.pointing.read_from(second_sensor) if second_sensor else None)
    if setup.model.has_products and settings.condition_angles:
        pilot = with_conditioned_products(pilot)
    one_michelson = setup.choice in ("X", "Y", "Z") and not setup.lost_arm
    return replace(collect(pilot), zeta=_zeta_gram(recording, settings) if one_michelson else None)


def collect(pilot: Pilot, channels: str | None = None) -> Compressed:
    """What the pilot found, as a plain value. A pilot of all `channels` can also give "zeta"."""
    if channels:
        pilot = replace(pilot, setup=replace(pilot.setup, choice=channels))
    setup, fit, conditioned = pilot.setup, pilot.fit, pilot.setup.settings.condition_angles
    dws = fit.knowledge(setup.sensor_is_free, conditioned)
    best = _best_fit(pilot, dws)
    own = best.information if fit.channels == setup.fitted else _information(pilot, setup.fitted)

    gram = best.spectra.for_channels(setup.fitted).gram(best.gains, best.theta, best.extra_weights)
    gram = gram.merged(BINS_PER_BAND * setup.fitted)
    if conditioned:  # Integrate over the sensor.
        peak = quick_fit(gram, best.theta)[0]
        gram = widened(gram, peak, Likelihood(gram, "free").quadratic(peak)[1], own.extra)
        gram = replace(gram, log_det=gram.log_det + fit.occam / len(gram.log_det))
    products = setup.model.has_products
    return Compressed(
        model=setup.model,
        gram=gram,
        peak=quick_fit(gram, best.theta)[0],
        information=own,
        zeta=None,
        slow_overlaps=slow_overlaps(pilot.passes, pilot.segments) if products else None,
        best=best,
        dws=dws,
        scope=_scope(pilot),
        warnings=[*setup.warnings, *pilot.warnings],
        doubts=doubts(setup.recording, setup.layout.band) or fit.doubts(),
        mistake=pilot.mistake,
    )


def _best_fit(pilot: Pilot, dws: SensorKnowledge) -> BestFit:
    fit, output, passes = pilot.fit, pilot.output, pilot.passes
    shares = output.spectra.shares | {"dws": output.spectra.through(fit.theta, dws.errors)}
    spectra = replace(output.spectra, shares=shares)
    with_tilt = _with_tilt(passes.terms, passes.pointing.offset)
    gains = fit.gains()
    if not pilot.setup.settings.condition_angles:
        gains = np.eye(passes.terms.n_local) + 0 * gains
    loud = fit.residual_level.min() > _UNCANCELLED
    return BestFit(
        spectra=spectra,
        theta=np.linalg.solve(_to_pilot(pilot), fit.theta),
        gains=with_tilt @ gains,
        plain_gains=with_tilt * spectra.advance(np.zeros(3)),
        extra_weights=fit.extra_weights(),
        information=_information(pilot, fit.channels),
        coherence=fit.coherence(),
        residuals=output.residuals,
        by_segment=output.by_segment,
        second_sensor=output.second_sensor,
        misscaled_link=misscaled_link(passes.analyser, pilot.segments[0]) if loud else None,
    )


def _scope(pilot: Pilot) -> Scope:
    setup, time = pilot.setup, pilot.setup.recording.time
    samples = setup.layout.information_scale(pilot.segments)[1] * pilot.output.share_left
    return Scope(
        time=time,
        band=setup.layout.band,
        mission=setup.mission,
        channels=setup.choice,
        all_channels=setup.channels,
        lost_arm=setup.lost_arm,
        delays=setup.delays,
        point_ahead_known=setup.pointing.point_ahead_known,
        series=setup.series,
        glitches=pilot.glitches,
        share_used=samples * time.dt / time.duration,
        noise_scale=pilot.noise_scale,
        weighted=bool(pilot.passes.weights),
    )


def _information(pilot: Pilot, channels: int) -> Information:
    return pilot.fit.information(channels).mapped(_to_pilot(pilot))


def _to_pilot(pilot: Pilot) -> Array:
    """The map from the true coefficients to the pilot's.

    The pilot's products leave out the mean tilt, whose part its linear coefficients hold instead.
    """
    terms = pilot.passes.terms
    matrix = np.eye(terms.size)
    matrix[terms.linear] = terms.linearisation(0.0, pilot.passes.pointing.offset)
    return matrix


def _with_tilt(terms: Terms, tilt: Array) -> Array:
    """The gains, (spacecraft, local, local), that give the products their mean tilt back."""
    out = np.tile(np.eye(terms.n_local), (3, 1, 1))
    out[:, terms.products, : terms.n_signals] = terms.mixing(0.0, tilt)[:, terms.products]
    return out


def _zeta_gram(recording: Recording, settings: Settings) -> Gram | None:
    try:
        return compress(recording, settings.model_copy(update={"channels": "zeta"})).gram
    except InputError:  # Gaps in the third arm may leave too little.
        return None
