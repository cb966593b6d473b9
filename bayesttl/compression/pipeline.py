"""From a recording to the Gram matrices of a fit.

A pilot fit finds glitches, changes of the noise level, and the sensing noise that the coefficients
let in; if it finds any, the data are compressed again. The pilot always has all 78 coefficients and
a prior of its own, so every model sees the same cuts and weights, and evidences can be compared.
"""

import logging
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ..data import stretches as rows
from ..data.pointing import Pointing
from ..data.precision import check_precision
from ..data.recording import Recording
from ..errors import InputError
from ..files.toml_files import validated
from ..instrument.coefficients import MODELS, linearisation
from ..instrument.constellation import DAY, Array
from ..likelihood.bands import band_edges
from ..likelihood.density import quick_fit
from ..likelihood.gram import Gram
from ..noise.missions import Mission, load_mission
from ..noise.sensing import SensingNoise
from ..noise.spectrum import Spectrum
from ..settings import Settings
from ..tdi.combinations import CHANNEL_SETS, SURVIVOR, mosas_of, reach, taps_for
from .compressed import Compressed
from .conditioning import Conditioner
from .glitches import Glitch, distinct
from .passes import Passes, Screening
from .segments import MAX_SEGMENT_SAMPLES, Layout, Segment, fit_band
from .slow_noise import slow_overlaps
from .spectra import Analyser
from .whitening import Whitener

log = logging.getLogger(__name__)

_BANDS = 32
_BINS_PER_BAND = 60
LEAST_BINS = 200
_GLITCH_ROUNDS = 5


def sensing_noise(recording: Recording, mission: Mission, level: float | None) -> SensingNoise:
    """The user's level goes before the file's, and the file's spectrum before the mission's."""
    shape = mission.noise.dws
    if recording.dws_shape is not None:
        shape = validated(Spectrum, recording.dws_shape, recording.name)
    levels = (
        recording.dws_levels
        if recording.dws_levels is not None
        else np.full(6, mission.noise.dws.level)
    )
    return SensingNoise(levels if level is None else np.full(6, level), shape.shape)


def compress(
    recording: Recording,
    settings: Settings,
    mission: Mission | None = None,
    second_sensor: Recording | None = None,
) -> Compressed:
    """Read the data into Gram matrices. A `mission` overrides that of the settings.

    The angles of a `second_sensor` serve as instrumental variables, for comparison only.
    """
    time, warnings = recording.time, list(recording.warnings)
    masks = rows.whole_rows(recording)
    lost = rows.lost_arm(masks)
    choice = _choose_channels(recording, settings.channels, lost, warnings)
    channels = CHANNEL_SETS[choice]
    whole = rows.usable(recording, masks, mosas_of(channels))
    stretches = rows.without(whole, rows.rows_of(recording, settings.exclude))
    _check_usable(recording, settings, whole, stretches, warnings)

    delays, delay_rate = rows.mean_delays(recording, stretches)
    mission = mission or load_mission(settings.mission, delays.mean())
    band = fit_band(settings.band, mission, time.dt)
    log.info("Mission %s; channels %s; band %g to %g Hz", mission.name, choice, *band)
    taps = taps_for(band[1] * time.dt)
    tdi_reach = reach(channels, 1.05 * delays.max(), time.dt, taps, 1 + recording.raw)
    layout = Layout(time.dt, band, recording.rates, tdi_reach, delay_rate)
    if layout.margin > MAX_SEGMENT_SAMPLES:
        raise InputError(
            f"a band from {band[0]:g} Hz needs filters of {layout.margin:,} samples at this rate, "
            f"above the limit of {MAX_SEGMENT_SAMPLES:,}; decimate the data or raise the band"
        )
    middle = np.array([band[1] / 2])
    link_noise = mission.noise.isi(middle)[0] * (2 * np.pi * middle[0]) ** recording.rates
    if link_noise > 0:
        warnings += check_precision(recording, stretches, link_noise)

    analyser, pointing = Analyser(recording, layout, channels, taps), Pointing(recording)
    noise = sensing_noise(recording, mission, settings.dws_asd)
    edges = band_edges(band, _BANDS)
    glitches: list[Glitch] = []
    for attempt in range(_GLITCH_ROUNDS + 1):
        segments = layout.segments(rows.without(stretches, [(g.start, g.stop) for g in glitches]))
        _check_enough(recording, layout, segments, len(glitches))
        conditioner = Conditioner(pointing, layout, segments, noise)
        whitener = Whitener(mission, channels, edges, conditioner)
        passes = Passes(
            analyser, pointing, segments, conditioner, whitener, settings.condition_angles
        )
        pilot = _Pilot(passes, search=settings.cut_glitches)
        if not pilot.screening.glitches:
            break
        if attempt == _GLITCH_ROUNDS:
            warnings.append("Glitches remain after five rounds of cuts: the noise is not Gaussian.")
        else:
            glitches = distinct(glitches + pilot.screening.glitches)
            log.info("Cutting %d glitches", len(glitches))

    levels = _changing_levels(pilot.screening)
    reweigh = levels is not None and settings.noise == "free"
    if levels is not None and reweigh:
        passes = replace(passes, weights=dict(zip(segments, 1 / levels, strict=True)))
    if pilot.sensing_matters:
        passes = replace(
            passes, whitener=Whitener(mission, channels, edges, conditioner, pilot.coupling)
        )
    if reweigh or pilot.sensing_matters:
        pilot = _Pilot(passes, search=False)

    scale, samples = layout.information_scale(segments)
    counts = pilot.gram.counts
    gram = pilot.tempered(scale).merged(_BINS_PER_BAND * len(channels))
    size = MODELS[settings.model]
    return Compressed(
        gram=gram,
        pilot=quick_fit(gram),
        zeta=_zeta_gram(recording, settings) if choice in "XYZ" and not lost else None,
        time=time,
        band=band,
        mission=mission,
        channels=choice,
        lost_arm=lost,
        delays=delays,
        angles=conditioner.spectra(),
        conditioned=settings.condition_angles,
        point_ahead_known=any(name.startswith("paa") for name in recording.series),
        regressors=pilot.regressors / np.maximum(counts, 1e-300)[:, None, None, None],
        regressor_edges=edges,
        normal_equations=passes.normal_equations(
            size, Pointing(second_sensor) if second_sensor else None
        ),
        slow_overlaps=slow_overlaps(passes) if size > MODELS["drift"] else None,
        residuals=passes.residuals(quick_fit(gram.for_model(size))[0]),
        glitches=glitches,
        share_used=samples * time.dt / time.duration,
        bins=float(counts.sum() * scale),
        segment_times=time.elapsed(np.array([(s.start + s.stop) // 2 for s in segments])),
        levels=levels,
        weighted=reweigh,
        warnings=warnings,
    )


def _zeta_gram(recording: Recording, settings: Settings) -> Gram | None:
    try:
        return compress(recording, settings.model_copy(update={"channels": "zeta"})).gram
    except InputError:  # Gaps in the third arm may leave too little.
        return None


class _Pilot:
    """One compression, and a look at what a quick fit of it leaves."""

    def __init__(self, passes: Passes, search: bool) -> None:
        self.gram, self.regressors = passes.gram()
        if self.gram.counts.sum() < LEAST_BINS / 2:
            raise InputError(
                "too little data: the band holds too few bins away from the zeros of the channels"
            )
        theta = quick_fit(self.gram.merged(4 * _BINS_PER_BAND * self.gram.channels))[0]
        middle = (passes.segments[0].start + passes.segments[-1].stop) // 2
        self.coupling = (
            linearisation(float(passes.analyser.recording.time.elapsed(middle)) / DAY) @ theta
        )
        self.screening = passes.screen(theta, self.coupling, search)
        self.condition = passes.condition

    @property
    def sensing_matters(self) -> bool:
        """Whether sensing noise is large enough to shape the residual's spectrum within a band."""
        share = np.trace(self.screening.shares["dws"].sum(axis=0)).real
        return bool(share > 0.25 * self.gram.channels * self.gram.counts.sum())

    def tempered(self, scale: float) -> Gram:
        """The Gram matrices with the sensing noise among the sources, and with honest information.

        The gains come from the same data as the fit, and their errors add to the coefficients':
        the estimate scatters as if all sensing noise of the kept directions had stayed in the
        residual. Each band's information is scaled down to match.
        """
        left, kept = self.screening.shares["dws"], self.screening.shares["dws_kept"]
        gram = replace(
            self.gram, shares=self.gram.shares | {"dws": left if self.condition else kept}
        )
        total = sum(gram.shares.values()) + 1e-12 * np.eye(gram.channels)
        hidden = np.einsum("bcc->b", np.linalg.solve(total, kept - gram.shares["dws"])).real
        return gram.scaled(scale / (1 + hidden / gram.channels))


def _choose_channels(
    recording: Recording, asked: str, lost: str | None, warnings: list[str]
) -> str:
    if lost is None or asked == SURVIVOR[lost]:
        return asked
    if asked not in ("zeta", "all"):
        raise InputError(
            f"{recording.name}: channel {asked} needs arm {lost}, which is lost; "
            f"use --channels {SURVIVOR[lost]}"
        )
    warnings.append(
        f"Arm {lost} is lost, so ζ cannot be formed: the fit uses {SURVIVOR[lost]}, which "
        f"gravitational waves do reach. It cannot see MOSAs {lost} and {lost[::-1]}, and sees "
        "only the sums of rx and tx at the far ends of its two arms."
    )
    return SURVIVOR[lost]


def _check_usable(
    recording: Recording,
    settings: Settings,
    whole: rows.Stretches,
    stretches: rows.Stretches,
    warnings: list[str],
) -> None:
    if not stretches:
        time = recording.time
        names = recording.needed(mosas_of(["zeta"]))
        head = recording.read(names, 0, min(time.size, 4096))
        empty = [name for name, values in zip(names, head, strict=True) if np.isnan(values).all()]
        cause = "all rows are excluded" if whole else "no row has all the series"
        detail = f" ({', '.join(empty[:6])}: NaN)" if empty and not whole else ""
        raise InputError(f"{recording.name}: too little data: {cause}{detail}")
    if recording.rates and len(whole) > 1 and MODELS[settings.model] > MODELS["drift"]:
        raise InputError(
            f"{recording.name}: the {settings.model} model needs the pointing, which angular rates "
            "lose at a gap; fit one unbroken stretch, or use --model drift"
        )
    if outside := sum(a == b for a, b in rows.rows_of(recording, settings.exclude)):
        warnings.append(
            f"{outside} of the intervals to leave out hold no data. They must be on the clock of "
            f"'t', which starts at {recording.time.start:.15g} s."
        )


def _check_enough(
    recording: Recording, layout: Layout, segments: list[Segment], glitches: int
) -> None:
    width = layout.band[1] - layout.band[0]
    bins = layout.information_scale(segments)[1] * layout.dt * width if segments else 0
    if bins < LEAST_BINS:
        needed = max(LEAST_BINS / width + 1 / layout.band[0], 2 / layout.band[0])
        needed += 2 * layout.margin * layout.dt
        raise InputError(
            f"{recording.name}: too little data: {bins:.0f} frequency bins remain"
            + (f" after cutting {glitches} glitches" if glitches else "")
            + f", and a fit needs {LEAST_BINS}; in this band, about {needed:.0f} s without a gap"
        )


def _changing_levels(screening: Screening) -> Array | None:
    """The segments' noise levels, if they differ beyond chance and by more than 5%."""
    bins = screening.bins
    chi2 = float(bins @ (screening.levels - 1) ** 2)
    changing = len(bins) > 1 and chdtrc(len(bins) - 1, chi2) < 1e-4 and chi2 > 0.05**2 * bins.sum()
    return screening.levels if changing else None
