"""Results with every kind of verdict, made by editing the records of one fit."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from support import NO_MOSA_YAW, SHORT

import bayesttl
from bayesttl.instrument.constellation import ANGLES, MOSAS
from bayesttl.results.findings import Check, Interval
from bayesttl.results.sensor import Estimate, GroupEffect, NoiseResponse, Readout, Sensor


@pytest.fixture(scope="session")
def old_folder():
    return Path(__file__).parents[1] / "releases" / "1" / "stored" / "result"


@pytest.fixture(scope="session")
def old(old_folder):
    return bayesttl.load_result(old_folder)


@pytest.fixture(scope="session")
def edited(old):
    def edit(verdict="met", probability=1.0, **changes):
        requirement = old.record.requirement.model_copy(
            update={"verdict": verdict, "probability_met": probability}
        )
        check = Check(
            channels=["X", "Y", "Z"],
            chi2=1130,
            dof=1152,
            p_value=0.67,
            coherent_over_requirement=0.02,
            residual_over_model=1.01,
            likely_cause=None,
        )
        update = {"trusted": True, "check": check, "requirement": requirement, "warnings": []}
        return bayesttl.Result(old.record.model_copy(update=update | changes), old.groups)

    return edit


@pytest.fixture(scope="session")
def sensor():
    f = np.geomspace(2e-3, 0.5, 24)
    kappa = 4 * 1j * f / (0.05 + 1j * f)
    sd = (0.2 + 0.004 / f).tolist()
    response = NoiseResponse(
        name="all angles",
        real=kappa.real.tolist(),
        imag=kappa.imag.tolist(),
        real_sd=sd,
        imag_sd=sd,
    )
    readouts = [
        Readout(
            name=f"{angle}_{mosa}",
            asd=Interval(q05=(4 + k) * 1e-10, q50=(5 + k) * 1e-10, q95=(7 + k) * 1e-10),
            lag=Estimate(mean=k * 1e-3, sd=2e-4),
            gain=(1 - k * f**2 / 10).tolist(),
            gain_sd=(f**2 / 100).tolist(),
            diode_correlation=Estimate(mean=0.1 - k / 50, sd=0.03),
            stiffness=Estimate(mean=k * 1e-5, sd=4e-6 * (k > 0)),
        )
        for k, (mosa, angle) in enumerate(itertools.product(MOSAS, ANGLES))
    ]
    groups = [
        GroupEffect(name=name, description="<of> each", prior_width=2e-3, unit="s", **share)
        for name, share in (("lag", {"width_if_known": 0.99}), ("level", {"width_if_known": 0.7}))
    ]
    return Sensor(
        readouts=readouts,
        groups=groups,
        width_if_known=0.6,
        channels=["X", "Y", "Z"],
        lag=[Estimate(mean=mean, sd=7.2e-5) for mean in (0.010012, -1e-7, 0.02)],
        level=Estimate(mean=4, sd=0.2),
        stated_asd=5e-10,
        asd=Interval(q05=9.6e-10, q50=1e-9, q95=1.04e-9),
        frequency=f.tolist(),
        responses=[response],
        loop_found=True,
        noise_differs=True,
    )


@pytest.fixture(scope="session")
def degenerate_folder(tmp_path_factory):
    """A report of all 78 coefficients, some blind and some fixed, made after the data are gone."""
    folder = tmp_path_factory.mktemp("degenerate")
    glitch = {"series": "eta_12", "amplitude": 2e-9, "start": 5000}
    data = bayesttl.simulate(
        "paper", folder / "<b>x&y.h5", changes=SHORT | NO_MOSA_YAW | {"glitches": [glitch]}
    )
    (folder / "p.prior").write_text("*_curve = 0\nrx_pitch_12_drift = 0\n")
    options = {"model": "full", "noise": "physical", "prior": folder / "p.prior"}
    bayesttl.fit(data, folder / "out", report=False, sampler="laplace", **options)
    data.unlink()
    bayesttl.report(folder / "out")
    return folder / "out"
