"""The cases of calibration_study.py. Each is six hours of link tables unless it says otherwise."""

from typing import NamedTuple

BOTH, ZETA = ("zeta", "all"), ("zeta",)


class Case(NamedTuple):
    scenario: str
    changes: dict
    channels: tuple = BOTH
    runs: int = 60


STATIC, STATED = {"fit.model": "static"}, {"fit.sensor": "stated"}
LAG = {"sensor.lag": 0.01}
OTHER_LOOPS = {
    "spacecraft_pitch": 0.2,
    "spacecraft_yaw": 0.12,
    "mosa_pitch": {"bandwidth": 0.01, "order": 1, "lead": 1},
    "mosa_yaw": {"bandwidth": 0.04, "lead": 2},
}
SHORT_GAPS = {
    "duration": "1 d",
    "gaps": [{"start": 500, "duration": 5, "count": 100, "every": 857}],
}
TROUBLES = {
    "gaps": [{"start": "1 h", "duration": "10 min", "count": 3, "every": "115 min"}],
    "glitches": [
        {"series": "eta_12", "amplitude": 2e-9, "start": "0.5 h", "count": 3, "every": "2 h"}
    ],
}
KICKS = {"kicks": [{"start": 450, "amplitude": 3e-7, "count": 96, "every": "15 min"}]}
NO_EFFECT = {"temperature.slope": 0, "test_mass_angles.coupling": 0}
ONE_NOISY = {"duration": "3 h", "noise.dws": 1e-10, "sensor.noise_factor.values.yaw_23": 7}
SHORTER = {"duration": "3 h"}


def sensor(scenario, changes=None, runs=60, **departures):
    return Case(scenario, STATIC | {"sensor": departures} | (changes or {}), runs=runs)


GROUPS = {
    # One effect of the readouts at a time, and all at once.
    "readouts": {
        "as_built": Case("as_built", {}, runs=200),
        "own_noise": sensor("paper", {"noise.dws": 3e-10}, 200, noise_factor={"scatter": 0.5}),
        "averaged": sensor("paper", averaging=1.0),
        "stiffness": sensor("closed_loop", stiffness={"within": 1e-3}, stiffness_frequency=1e-3),
        "own_lags": sensor("paper", own_lag={"scatter": 5e-3}),
        "shared_diode": sensor("closed_loop", correlation={"plus_minus": 0.2}),
        "kicks": sensor("paper", KICKS),
        "kicks_in_loop": sensor("closed_loop", KICKS, 20),
        "one_noisy": sensor("paper", ONE_NOISY),
    },
    # What the fit's model of a readout does not contain: it must be honest, or not trusted.
    "departures": {
        "one_pole": sensor("paper", {}, 16, low_pass={"common": 0.16, "scatter": 0.008}),
        "two_poles": sensor("paper", {}, 16, low_pass={"common": 0.16, "scatter": 0.008}, poles=2),
        "drifting_lag": sensor("paper", {}, 16, lag_drift={"scatter": 5e-3}),
    },
    # Slopes and witnesses keep the scenario's sizes, and are not drawn from the far wider prior.
    "series": {
        "thermal": Case("thermal", SHORTER, ("all",), 200),
        "no_effect": Case("thermal", SHORTER | NO_EFFECT, ("all",)),
    },
    "general": {
        "paper": Case("paper", {"mode": "raw", "fit.prior": "paper"}),
        "loop": Case("closed_loop", STATIC),
        "other_loops": Case("closed_loop", STATIC | {"loops": OTHER_LOOPS}),
        "noisy_dws": Case("noisy_dws", {}, ZETA),
        "stated_low": Case("noisy_dws", {"sensor.stated": 5e-10}),
        "stated_high": Case("noisy_dws", {"sensor.stated": 2e-9}),
        "lag": Case("paper", LAG),
        "no_mosa_yaw": Case("yaw_degenerate", {"fit.model": "drift"}, ZETA),
        "gaps_glitches": Case("paper", TROUBLES, ZETA),
        "short_gaps": Case("paper", SHORT_GAPS, ZETA, 30),
        "full": Case("paper", {"fit.model": "full"}, ZETA),
    },
    # These must fail, and a few runs show it.
    "controls": {
        "loop_as_stated": Case("closed_loop", STATIC | STATED, runs=10),
        "lag_as_stated": Case("paper", LAG | STATED, runs=10),
        "unconditioned": Case("noisy_dws", {"fit.condition_angles": False}, ZETA, 10),
    },
}
CASES = {name: case for group in GROUPS.values() for name, case in group.items()}
