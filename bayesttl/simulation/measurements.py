"""What the instrument records: raw phases, or quickly made links.

The raw equations are (3) and (4) of Wang et al. (arXiv:2410.20121), in metres, without phase ramps.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data import links, simulated
from ..data.recording import Recording
from ..instrument.constellation import ADJACENT, FAR, INDEX, LEFT, MOSAS, Array, C, far
from .scenario import Scenario
from .streams import generator
from .waves import link_response
from .world import LOCKS, OPENING, World, beat_frequencies, pulse

#: In Hz. The right-hand MOSAs modulate this much faster, so that the sidebands' beats differ.
_SIDEBAND_OFFSET = 1e6
#: Of the series whose unit a reader cannot know.
_UNITS = {"temperature": "K", "tm_pitch": "rad", "tm_yaw": "rad"}


@dataclass(frozen=True)
class Simulation:
    """The content of a simulated file."""

    columns: dict[str, Array]
    attrs: dict[str, Any]
    truth: dict[str, float]

    @property
    def units(self) -> dict[str, str]:
        """Of the columns that state one."""
        return {name: unit for name in self.columns if (unit := _UNITS.get(name[:-3]))}

    def recording(self) -> Recording:
        """What a fit would read from the file; the truth stays behind."""
        labels = {name: f"{name} [{unit}]" for name, unit in self.units.items()}
        columns = {labels.get(name, name): values for name, values in self.columns.items()}
        if self.attrs["format"] == simulated.RAW:
            return simulated.from_raw("simulation", columns, self.attrs)
        recording = links.from_columns("simulation", columns)
        return links.with_stated_sensing_noise(recording, self.attrs)


def measure(scenario: Scenario) -> Simulation:
    """Simulate a scenario in memory."""
    return record(World(scenario))


def record(world: World) -> Simulation:
    scenario, mission = world.scenario, world.mission
    raw = scenario.mode == "raw"
    series = (_raw(world) if raw else _links(world)) | sensed_angles(world, "dws")
    if scenario.orbit.record_paa:
        series["paa_in"], series["paa_out"] = world.point_ahead.copy()
    series |= _housekeeping(world)
    _spoil(world, series)
    inside = slice(world.margin, -world.margin)
    columns = {"t": scenario.start + world.t[inside]}
    for kind, values in series.items():
        columns |= {f"{kind}_{mosa}": values[k, inside] for k, mosa in enumerate(MOSAS)}
    dws = scenario.stated_dws
    attrs = {
        "format": simulated.RAW if raw else simulated.LINKS,
        "format_version": simulated.FORMAT_VERSION,
        "dws_asd": dws.level,
        "dws_shape": dws.shape.model_dump_json(),
        "wavelength": mission.wavelength,
        "modulation_frequencies": _modulation_frequencies(world).ravel(),
        "seed": scenario.seed,
    }
    return Simulation(columns, attrs, dict(world.truth()))


def sensed_angles(world: World, sensor: str) -> dict[str, Array]:
    """Pitch and yaw with the noise of the named sensor."""
    return {
        name: world.read_out(name, true + world.sensor_noise(name, sensor=sensor))
        for name, true in world.angles.items()
    }


def _housekeeping(world: World) -> dict[str, Array]:
    """The readings of the test masses' angles and of the thermometers."""
    scenario, series = world.scenario, {}
    if tilts := scenario.test_mass_angles:
        asd = tilts.noise * world.mission.noise.dws.shape(world.f)
        for name, true in world.test_mass_angles.items():
            series[name] = true + world.noise(f"{name} readout", asd)
    if scenario.temperature and world.temperatures is not None:
        series["temperature"] = scenario.temperature.readings(
            world.temperatures, world.margin, world.dt, scenario.seed
        )
    return series


def _received(world: World, sent: Array) -> Array:
    """What each MOSA receives of the (6, n) series that the MOSAs send."""
    return np.array([world.delayed(mosa, sent[INDEX[far(mosa)]]) for mosa in MOSAS])


def _paths(world: World) -> tuple[Array, Array]:
    """Lengths added to each link at its receiving end, and at its sending end."""
    at_receiver, at_sender = map(np.array, zip(*map(world.path_lengths, MOSAS), strict=True))
    at_receiver += link_response(world)
    for line in world.scenario.lines:
        at_receiver[INDEX[line.mosa]] += line.amplitude * np.sin(
            2 * np.pi * line.frequency * world.t
        )
    return at_receiver, at_sender


def _laser_noise(world: World, count: int) -> Array:
    mission = world.mission
    return world.noise("laser", world.integrated(mission.noise.laser) * mission.wavelength, count)


def _test_masses(world: World) -> Array:
    """Each test mass's motion towards the far end of its arm, (6, n) in m."""
    free_fall = world.noise("test mass", world.integrated(world.mission.noise.test_mass, 2))
    return free_fall - world.stiffness_motion()


def _links(world: World) -> dict[str, Array]:
    """η with free-running lasers and exact delays, and without clocks."""
    laser = np.repeat(_laser_noise(world, 3), 2, axis=0)
    rfi, backlink = world.readout("rfi"), world.noise("backlink", world.mission.noise.backlink)
    bench = (rfi - world.readout("tmi")) / 2 - _test_masses(world)
    # Bringing a right-hand MOSA's laser over to the left one's costs the RFI's noise.
    transfer = (rfi + backlink - (rfi + backlink)[ADJACENT]) / 2
    laser -= transfer * np.array([mosa not in LEFT for mosa in MOSAS])[:, None]
    at_receiver, at_sender = _paths(world)
    eta = (
        laser
        + at_receiver
        + bench
        + world.readout("isi")
        + _received(world, at_sender + bench - laser)
    )
    return {"eta": eta, "d": world.delays.copy()}


def _modulation_frequencies(world: World) -> Array:
    is_right = np.array([[mosa not in LEFT] for mosa in MOSAS])
    return world.mission.modulation_frequency + _SIDEBAND_OFFSET * is_right


def _raw(world: World) -> dict[str, Array]:
    noise, wavelength = world.mission.noise, world.mission.wavelength
    clock = np.repeat(world.noise("clock", world.integrated(noise.clock), 3), 2, axis=0)
    beat_isi, beat_rfi = beat_frequencies(
        -world.slow(world.orbit.delays, derivative=1) * C / wavelength
    )
    along, across = (np.repeat(world.noise(axis, noise.translation, 3), 2, axis=0) for axis in "xy")
    bench = along * np.cos(OPENING) + across * np.sin(OPENING)
    backlink = world.noise("backlink", noise.backlink)
    backlink += np.repeat(world.noise("reciprocal", noise.reciprocal_backlink, 3), 2, axis=0)
    at_receiver, at_sender = _paths(world)

    # Each measurement is local laser − incoming laser + the rest.
    link = at_receiver - bench + _received(world, at_sender - bench) + wavelength * beat_isi * clock
    local = backlink + wavelength * beat_rfi * clock
    isi, rfi = link + world.readout("isi"), local + world.readout("rfi")
    laser = np.zeros_like(clock)
    laser[INDEX["12"]] = _laser_noise(world, 1)[0]
    for mosa, interferometer, _ in LOCKS:
        k = INDEX[mosa]
        if interferometer == "rfi":
            laser[k] = laser[ADJACENT[k]] - rfi[k]
        else:
            laser[k] = world.delayed(mosa, laser[FAR[k]]) - isi[k]
    distant, neighbour = laser - _received(world, laser), laser - laser[ADJACENT]
    test_mass = -2 * (bench - _test_masses(world))

    # A sideband carries its clock, and the phasemeter samples the difference of two modulations.
    frequency = _modulation_frequencies(world)
    sideband = (
        wavelength
        * frequency
        * (clock + world.noise("modulation", world.integrated(noise.modulation)))
    )
    distant_sb = (
        sideband - _received(world, sideband) + wavelength * (frequency[FAR] - frequency) * clock
    )
    local_sb = (
        sideband - sideband[ADJACENT] + wavelength * (frequency[ADJACENT] - frequency) * clock
    )
    phases = {
        "isi": distant + isi,
        "tmi": neighbour + local + test_mass + world.readout("tmi"),
        "rfi": neighbour + rfi,
        "isi_sb": distant + link + distant_sb + world.readout("isi_sideband"),
        "tmi_sb": neighbour + local + local_sb + test_mass + world.readout("tmi_sideband"),
        "rfi_sb": neighbour + local + local_sb + world.readout("rfi_sideband"),
    }
    bias = generator(world.scenario.seed, "ranging bias").normal(0, noise.ranging_bias, (6, 1))
    return {name: values / wavelength for name, values in phases.items()} | {
        "beat_isi": beat_isi,
        "beat_rfi": beat_rfi,
        "d": world.delays + bias + world.noise("ranging", noise.ranging),
    }


def _spoil(world: World, series: dict[str, Array]) -> None:
    """Add the glitches, and blank the gaps and a lost arm."""
    scenario, t = world.scenario, world.t
    for glitch in scenario.glitches:
        kind, mosa = glitch.series.split("_")
        targets = (
            {kind: 1.0}
            if kind in series
            else dict.fromkeys(["isi", "isi_sb"], 1 / world.mission.wavelength)
        )
        for start in glitch.starts:
            rows, shape = pulse(t, start, glitch.width)
            for name, scale in targets.items():
                series[name][INDEX[mosa], rows] += glitch.amplitude * shape * scale
    for gap in scenario.gaps:
        for start in gap.starts:
            for values in series.values():
                values[:, slice(*np.searchsorted(t, [start, start + gap.duration]))] = np.nan
    if arm := scenario.lost:
        for name in {"eta", "isi", "isi_sb", "beat_isi", "pitch", "yaw", "d"} & set(series):
            series[name][[INDEX[arm], INDEX[far(arm)]]] = np.nan
