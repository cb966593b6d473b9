"""Couplings that follow a series, and witnesses: from files to results, priors and clean data."""

import h5py
import numpy as np
import pytest
from support import assert_honest, fitted_columns, simulated, write_hdf5

import bayesttl
from bayesttl.instrument.constellation import MOSAS
from bayesttl.simulation.measurements import measure
from bayesttl.simulation.scenario import load_scenario

HOURS = 2
QUICK = {"sampler": "laplace", "sensor": "stated", "model": "static", "channels": "all"}
SERIES = {"follow": ["temperature"], "witness": ["tm_pitch", "tm_yaw"]}


def day(k):
    """Changes to `thermal`: the same hardware, hours apart."""
    return {"duration": f"{HOURS} h", "start": 3e4 * k, "seed": k, "ttl.seed": 0}


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Two files, hours apart, and the result of the first."""
    folder = tmp_path_factory.mktemp("thermal")
    first, second = (
        bayesttl.simulate("thermal", folder / f"{k}.h5", changes=day(k)) for k in (0, 1)
    )
    bayesttl.fit(first, folder / "first", report=False, **QUICK, **SERIES)
    return first, second, folder / "first"


@pytest.fixture(scope="module")
def plain():
    """Columns and truth of data that nothing but the angles explains."""
    simulation = simulated({"duration": f"{HOURS} h", "ttl.drift": 0})
    return dict(simulation.columns), simulation.truth


def test_a_result_states_its_series(days):
    result = bayesttl.load_result(days[2])
    assert_honest(result)
    assert result.trusted and len(result.names) == 24 + 24 + 2 * 12
    entries, prior = result.summary["coefficients"], result.summary["prior"]
    assert entries["tx_yaw_31_per_temperature"]["unit"] == "m/rad/K"
    assert entries["rx_tm_pitch_12"]["unit"] == "m/rad"
    assert prior["rx_tm_yaw_12"] == "Uniform(minimum=-0.01, maximum=0.01)"
    assert min(x["log_bayes_factor"] for x in result.summary["without_series"]) > 10
    assert "--witness-asd tm_yaw=" in " ".join(result.summary["advice"])
    with h5py.File(days[2] / "posterior.nc") as file:
        assert file["posterior/rx_yaw_12_per_temperature"].attrs["units"] == "m/rad/K"


def test_a_result_is_carried_to_the_temperature_of_later_data(days):
    _, second, first = days
    later = bayesttl.fit(second, prior=first, **QUICK, **SERIES)
    assert_honest(later)
    slopes = later.terms.of_kind("slope")
    assert later.trusted and (later.sd[slopes] < bayesttl.load_result(first).sd[slopes]).all()
    with pytest.raises(bayesttl.InputError, match=r"lacks; use .*--follow temperature"):
        bayesttl.fit(second, prior=first, **QUICK, witness=SERIES["witness"])
    with pytest.raises(bayesttl.InputError, match="fitted without --follow pressure"):
        bayesttl.fit(
            second, prior=first, **QUICK, **SERIES | {"follow": ["temperature", "pressure"]}
        )


def test_subtraction_leaves_what_data_without_any_ttl_hold(days, tmp_path):
    _, second, first = days
    assert bayesttl.subtract(second, first, tmp_path / "clean.h5").summary["trusted"]
    nothing = {"ttl.linear": 0, "temperature.slope": 0, "test_mass_angles.coupling": 0}
    without = measure(load_scenario("thermal", [day(1), nothing])).columns["eta_12"]
    with h5py.File(tmp_path / "clean.h5") as clean, h5py.File(second) as raw:
        left, before = (np.diff(x["eta_12"][:] - without)[500:-500].std() for x in (clean, raw))
        assert "rx_tm_yaw_12" in clean["coefficients"].attrs
    assert left < 3e-13 < before / 30

    with h5py.File(second) as file:
        columns = {n: x[:] for n, x in file.items() if n != "truth" and "tm_yaw" not in n}
    with pytest.raises(bayesttl.InputError, match="'tm_yaw' is missing"):
        bayesttl.subtract(write_hdf5(tmp_path / "less.h5", columns), first, tmp_path / "b.h5")
    assert not (tmp_path / "b.h5").exists()


def test_series_without_an_effect_lose_in_any_unit(plain):
    columns, truth = plain
    rng, t = np.random.default_rng(0), columns["t"]
    series = {"heat": np.sin(t / 400)} | {f"hum_{m}": rng.normal(size=len(t)) for m in MOSAS}
    series["hum_23"][3000:3300] = np.nan  # So the fits differ in their cuts.
    results = [
        fitted_columns(
            columns | {name: offset + scale * x for name, x in series.items()},
            truth,
            **QUICK,
            follow="heat",
            witness="hum",
        )
        for offset, scale in ((0, 1e-9), (3e8, 1e6))
    ]
    assert_honest(results[0])
    unit = np.where(np.arange(60) < 24, 1, 1e15)
    np.testing.assert_allclose(results[1].sd * unit, results[0].sd, rtol=0.01)
    assert np.abs((results[1].mean * unit - results[0].mean) / results[0].sd).max() < 0.05

    factors = [[x["log_bayes_factor"] for x in r.summary["without_series"]] for r in results]
    np.testing.assert_allclose(*factors, atol=0.3)
    assert max(factors[0]) < -20
    ranked = bayesttl.compare(results[0], fitted_columns(columns, **QUICK)).summary["results"]
    assert [entry["series"] for entry in ranked] == [[], ["heat", "hum"]]
    assert ranked[1]["log_bayes_factor"] == pytest.approx(factors[0][-1])


def test_a_ramp_and_a_copy_are_named(plain):
    columns, truth = plain
    series = {"heat": 3e-4 * columns["t"]} | {f"copy_{m}": 7 * columns[f"yaw_{m}"] for m in MOSAS}
    options = QUICK | {"model": "drift", "follow": "heat", "witness": "copy"}
    result = fitted_columns(columns | series, truth, **options)
    directions = result.summary["degenerate_directions"]
    ramps = [d for d in directions if "heat hardly departs from a ramp" in d["cause"]]
    copies = [d for d in directions if "copy copies the yaw angle" in d["cause"]]
    assert (len(ramps), len(copies), len(directions)) == (24, 12, 36)
    assert copies[0]["weights"] == pytest.approx({"rx_yaw_12": 1, "rx_copy_12": -1 / 7}, rel=0.01)
    assert not any(d["harms_michelson"] for d in directions) and result.trusted
    errors = dict(zip(result.names, (result.mean - result.truth) / result.sd, strict=True))
    assert max(map(abs, errors.values())) < 4.5


def test_prior_files_reach_a_series_only_by_a_line_of_its_own(days, tmp_path):
    lines = ["rx_* = Gaussian(0, 1e-3)", "*_per_* = Uniform(-1, 1)", "tx_tm_* = 0"]
    (tmp_path / "a.prior").write_text("\n".join(lines))
    names = bayesttl.load_result(days[2]).names
    prior = bayesttl.load_prior(tmp_path / "a.prior", names, data=days[0], **SERIES)
    kinds = {name: (x.kind, x.maximum) for name, x in prior.distributions.items()}
    assert kinds["rx_yaw_12"] == ("Gaussian", np.inf)
    assert kinds["rx_tm_yaw_12"] == ("Uniform", 0.01)
    assert kinds["rx_yaw_12_per_temperature"] == ("Uniform", 1)
    assert kinds["tx_tm_pitch_32"] == ("DeltaFunction", 0)

    (tmp_path / "b.prior").write_text("*_per_temperatur = 0")
    assert not bayesttl.load_prior(tmp_path / "b.prior", names[:24]).fixed.any()
    with pytest.raises(bayesttl.InputError, match="unknown name"):
        bayesttl.load_prior(tmp_path / "b.prior", names, data=days[0], **SERIES)
    with pytest.raises(bayesttl.InputError, match="pass data="):
        bayesttl.load_prior("default", names, **SERIES)


def test_the_forecast_matches_the_fit(days):
    widths = bayesttl.forecast("thermal", changes=day(0), sensor="stated").summary["widths"]
    result = bayesttl.load_result(days[2])
    assert tuple(widths) == result.names
    np.testing.assert_allclose(list(widths.values()), result.sd, rtol=0.15)
    with pytest.raises(bayesttl.InputError, match="'temperature' is missing"):
        bayesttl.forecast("paper", follow="temperature")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"follow": "temperatur"}, "'temperatur' is missing.*temperature"),
        ({"witness": "flat"}, "'flat' of MOSA 12 is constant"),
        ({"follow": "flat"}, "'flat' of MOSA 12 is constant"),
        ({"witness": "yaw"}, "'yaw' is a signal of every fit"),
        ({"follow": "a/b"}, "cannot name a series"),
        ({"follow": "temperature", "witness": "Temperature"}, "both followed and a witness"),
        ({"witness_asd": {"tm_yaw": 1e-9}}, "'tm_yaw', which is not a witness"),
        ({"witness": "flat", "witness_asd": {"flat": -1}}, "witness_asd.flat"),
        ({"follow": list("abcd"), "witness": list("efgh")}, "too many"),
    ],
)
def test_bad_series_are_named(plain, options, message):
    t = plain[0]["t"]
    with pytest.raises(bayesttl.InputError, match=message):
        fitted_columns(plain[0] | {"temperature": np.sin(t / 900), "flat": 0 * t + 3}, **options)
