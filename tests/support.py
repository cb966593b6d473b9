"""Short simulations and fits that many tests share."""

import h5py
import numpy as np
from scipy import stats

from bayesttl.commands.fit import fit_recording
from bayesttl.compression.pipeline import compress
from bayesttl.data import links
from bayesttl.instrument.terms import Terms
from bayesttl.noise.missions import Jitter
from bayesttl.parallel import one_blas_thread
from bayesttl.simulation.measurements import measure
from bayesttl.simulation.scenario import Loops, load_scenario

FULL = Terms.of()
NAMES = FULL.names
SHORT = {"mode": "links", "duration": "3 h"}
NO_DRIFT = {"ttl.drift": 0}
NO_MOSA_YAW = {"jitter.mosa_yaw": 0} | NO_DRIFT


LOOP = {
    "noise.dws": 2e-10,
    "jitter": {name: {"cutoff": 0.02} for name in Jitter.model_fields},
    "loops": dict.fromkeys(Loops.model_fields, 0.1),
}


def scenario(changes=None, **options):
    return load_scenario("paper", [SHORT, changes], {"sampler": "laplace"} | options)


def simulated(changes=None):
    return measure(scenario(changes))


def fitted(changes=None, **options):
    loaded = scenario(changes, **options)
    simulation = measure(loaded)
    return fit_recording(simulation.recording(), loaded.fit, simulation.truth)


def fitted_columns(columns, truth=None, **options):
    """A fit of link series in memory."""
    return fit_recording(links.from_columns("test", columns), scenario(**options).fit, truth)


def compressed(changes=None, **options):
    loaded = scenario(changes, **options)
    with one_blas_thread():
        return compress(measure(loaded).recording(), loaded.fit)


def over_seeds(count, changes=None, **options):
    return [fitted((changes or {}) | {"seed": seed}, **options) for seed in range(count)]


def chi2(*results):
    return np.mean([result.summary["truth"]["chi2_per_dof"] for result in results])


def assert_honest(*results):
    """The truth's χ², pooled over the results, is within its central 99.9%.

    Scenarios keep the truth near the prior's middle, so blind directions add next to nothing.
    """
    dof = sum(int((result.sd > 0).sum()) for result in results)
    seen = dof - sum(len(result.summary["degenerate_directions"]) for result in results)
    assert stats.chi2.ppf(0.0005, seen) < chi2(*results) * dof < stats.chi2.ppf(0.9995, dof)


def width(result):
    """RMS over the 24 linear coefficients, in µm/rad."""
    return np.sqrt(np.mean(result.sd[:24] ** 2)) * 1e6


def warns(result, phrase):
    return any(phrase in warning for warning in result.warnings)


def write_hdf5(path, columns, **attrs):
    with h5py.File(path, "w") as file:
        file.update(columns)
        file.attrs.update(attrs)
    return path


def csv_text(columns, separator=",", number="{!r}"):
    rows = np.column_stack(list(columns.values())).tolist()
    lines = [separator.join(columns), *(separator.join(map(number.format, row)) for row in rows)]
    return "\n".join(lines) + "\n"
