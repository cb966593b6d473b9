"""Before any pass: which rows, channels, band and filters a fit uses."""

import logging
from dataclasses import dataclass

import numpy as np

from ..data import stretches as rows
from ..data.extras import with_extras
from ..data.faults import fault_warnings, usable_band
from ..data.pointing import Pointing
from ..data.precision import check_precision
from ..data.recording import Recording
from ..errors import InputError
from ..files.toml_files import validated
from ..instrument.constellation import MOSAS, Array
from ..instrument.series import RecordedSeries
from ..instrument.terms import Terms
from ..noise.covariance import check_table_serves
from ..noise.missions import Mission, load_mission
from ..noise.sensing import SensingNoise
from ..noise.spectrum import Spectrum
from ..settings import Settings
from ..tdi.combinations import CHANNEL_SETS, SURVIVOR, WITH_THE_REST, mosas_of, reach, taps_for
from .gaps import bridged, with_gaps, with_missing_rows
from .glitches import Glitch
from .recorded import recorded_series, with_witnesses
from .segments import MAX_SEGMENT_SAMPLES, Segment, SegmentLayout, fit_band

log = logging.getLogger(__name__)

#: With fewer frequency bins, the noise of even a few bands cannot be estimated beside the fit.
LEAST_BINS = 200
#: So many rows are read to name the series that are empty.
_ROWS_SHOWN = 4096


@dataclass(frozen=True)
class Setup:
    """What is fixed before the first pass."""

    settings: Settings
    #: With its short `gaps` filled.
    recording: Recording
    stretches: rows.Stretches
    gaps: rows.Stretches
    #: Forms the regressors of the pilot's terms.
    pointing: Pointing
    series: tuple[RecordedSeries, ...]
    #: The key of `CHANNEL_SETS` that is fitted, and all channels that the data have, those first.
    choice: str
    channels: tuple[str, ...]
    lost_arm: str | None
    delays: Array
    mission: Mission
    noise: SensingNoise
    layout: SegmentLayout
    taps: int
    warnings: list[str]
    #: Rows at which one segment must fade into the next.
    joints: Array | None = None

    @property
    def model(self) -> Terms:
        return self.pointing.terms.for_model(self.settings.model)

    @property
    def sensor_is_free(self) -> bool:
        return self.settings.sensor == "free" and self.settings.condition_angles

    @property
    def fitted(self) -> int:
        """How many of the `channels` are fitted."""
        return len(CHANNEL_SETS[self.choice])

    def segments(self, glitches: list[Glitch]) -> list[Segment]:
        stretches = rows.without(self.stretches, [(g.start, g.stop) for g in glitches])
        segments = [with_gaps(s, self.gaps) for s in self.layout.segments(stretches, self.joints)]
        _check_enough(self.recording, self.layout, segments, len(glitches))
        return segments


def set_up(recording: Recording, settings: Settings, mission: Mission | None = None) -> Setup:
    """A `mission` overrides that of the settings."""
    recording = with_missing_rows(with_extras(recording, settings.follow, settings.witness))
    time, warnings = recording.time, [*recording.warnings, *fault_warnings(recording)]
    masks = rows.whole_rows(recording)
    lost = rows.lost_arm(masks)
    choice = _choose_channels(recording, settings.channels, lost, warnings)
    channels = CHANNEL_SETS[choice]
    whole = rows.usable(recording, masks, mosas_of(channels))
    if whole == rows.usable(recording, masks, MOSAS):
        channels = WITH_THE_REST[choice]
    stretches = rows.without(whole, rows.rows_of(recording, settings.exclude))
    _check_usable(recording, settings, whole, stretches, warnings)

    delays, delay_rate = rows.mean_delays(recording, stretches)
    mission = mission or load_mission(settings.mission, delays.mean())
    check_table_serves(mission, CHANNEL_SETS[choice])
    band, narrowed = usable_band(recording, fit_band(settings.band, mission, time.dt))
    warnings += narrowed
    log.info("Mission %s; channels %s; band %g to %g Hz", mission.name, choice, *band)
    taps = taps_for(band[1] * time.dt)
    longest = rows.DELAY_MARGIN * delays.max()
    tdi_reach = reach(channels, longest, time.dt, taps, 1 + recording.raw)
    layout = SegmentLayout(time.dt, band, recording.rates, tdi_reach, delay_rate)
    if layout.margin > MAX_SEGMENT_SAMPLES:
        raise InputError(
            f"a band from {band[0]:g} Hz needs filters of {layout.margin:,} samples at this rate, "
            f"above the limit of {MAX_SEGMENT_SAMPLES:,}; decimate the data or raise the band"
        )
    middle = np.array([band[1] / 2])
    link_noise = mission.noise.isi(middle)[0] * (2 * np.pi * middle[0]) ** recording.rates
    if link_noise > 0:
        warnings += check_precision(recording, stretches, link_noise)

    series = recorded_series(recording, settings, stretches, band)
    noise = with_witnesses(sensing_noise(recording, mission, settings.dws_asd), series)
    noise.check_band(band[1])
    recording, stretches, gaps = bridged(recording, stretches, layout)
    return Setup(
        settings,
        recording,
        stretches,
        gaps,
        Pointing(recording, terms=Terms.of(extra=[s.term for s in series])),
        series,
        choice,
        channels,
        lost,
        delays,
        mission,
        noise,
        layout,
        taps,
        warnings,
    )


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
    return SensingNoise(levels if level is None else np.full(6, level), shape.shape, mission)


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
        head = recording.read(names, 0, min(time.size, _ROWS_SHOWN))
        empty = [name for name, values in zip(names, head, strict=True) if np.isnan(values).all()]
        cause = "all rows are excluded" if whole else "no row has all the series"
        detail = f" ({', '.join(empty[:6])}: NaN)" if empty and not whole else ""
        raise InputError(f"{recording.name}: too little data: {cause}{detail}")
    if recording.rates and len(whole) > 1 and Terms.of(settings.model).has_products:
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
    recording: Recording, layout: SegmentLayout, segments: list[Segment], glitches: int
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
