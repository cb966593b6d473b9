"""Putting a result together from the data, the target and the draws."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.constellation import MOSAS, Array
from ..instrument.terms import PRODUCTS
from ..instrument.wavefront import ABERRATIONS, zernike_matrix
from ..results.stored import FORMAT_VERSION, Groups, StoredFit
from ..results.summary import (
    CoefficientStatistics,
    DataUsed,
    Evidence,
    GlitchCut,
    Input,
    Statistics,
    Summary,
    Truth,
)
from ..samplers.diagnostics import MAX_R_HAT, MIN_ESS
from ..samplers.driver import Draws
from ..samplers.laplace import importance_evidence, weighted_draws
from ..samplers.target import Target
from ..settings import Settings
from ..tdi.combinations import CHANNEL_SETS
from . import checks
from .advice import advise
from .degeneracy import Circumstances, find_directions
from .leftover import Leftover
from .point_estimates import point_estimates
from .readouts import sensor_record
from .remedies import with_remedies
from .series import series_advice, without_series
from .spectra import spectra_groups
from .verdict import judge

_CHAIN_DRAW = ("chain", "draw")
_QUANTILES = {"q05": 0.05, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q95": 0.95}
#: Enough draws for the noise's 90% band in a plot, and for ln Z to a few hundredths.
_NOISE_DRAWS, _EVIDENCE_DRAWS = 200, 2000


def build_result(data: Compressed, settings: Settings, target: Target, draws: Draws) -> StoredFit:
    """Everything but the record of input and software, which the caller knows."""
    likelihood, rng = target.likelihood, np.random.default_rng([settings.seed, 2**31])
    gram, size = likelihood.gram, likelihood.gram.size
    points = target.expand(draws.points)
    flat = points.reshape(-1, points.shape[-1])
    theta = np.where(target.free, flat.mean(axis=0), flat[0])[:size]
    levels = likelihood.draw_levels(flat[:: len(flat) // _NOISE_DRAWS], rng)

    leftover = Leftover.of(data)
    fitted = int(target.free[:size].sum())
    degenerate, correlated = find_directions(
        target.prior.names[:fitted],
        target.fisher[:fitted, :fitted],
        target.prior.spread()[:fitted],
        Circumstances(
            data.scope.channels, data.scope.lost_arm, data.dws.pair_coherence(), leftover
        ),
    )
    judgement = judge(data, theta, flat[:, :size], leftover)
    sampling = [] if data.mistake else _sampler_warnings(target, draws)  # They would mislead.
    warnings = [*judgement.reasons, *sampling, *data.warnings]
    warnings += checks.stated_noise(data)
    if judgement.trusted:
        warnings += checks.signal_leakage(data, gram)
    if settings.noise != "free":
        warnings += checks.noise_model(data, gram, theta, levels.mean(axis=0))
    requirement = judgement.requirement
    if judgement.trusted:
        requirement = with_remedies(requirement, data, target, leftover)

    groups: Groups = {
        "posterior": {
            name: (_CHAIN_DRAW, points[..., k]) for k, name in enumerate(gram.terms.names)
        },
        "sample_stats": {"lp": (_CHAIN_DRAW, draws.log_prob)},
        **spectra_groups(data, theta, levels),
    }
    if len(likelihood.names) > size:
        extra = enumerate(likelihood.names[size:], size)
        groups["noise_posterior"] = {name: (_CHAIN_DRAW, points[..., k]) for k, name in extra}
    if f"quad_yaw_yaw_{MOSAS[0]}" in groups["posterior"]:
        groups["wavefront"] = _wavefront(data, groups["posterior"])
    least_squares = point_estimates(data)["least_squares"][0]
    coefficients = {
        name: CoefficientStatistics(
            **dict(entry), least_squares=estimate, unit=gram.terms.by_name[name].term.unit
        )
        for (name, entry), estimate in zip(
            _statistics(groups["posterior"], target, draws).items(), least_squares, strict=True
        )
    }
    log_evidence, error = importance_evidence(weighted_draws(target, rng, _EVIDENCE_DRAWS)[2])
    evidence = Evidence(log_evidence=log_evidence, error=error)
    summary = Summary(
        format_version=FORMAT_VERSION,
        result_id=hashlib.sha256(flat.tobytes()).hexdigest()[:16],
        converged=draws.diagnostics.converged,
        trusted=judgement.trusted,
        check=judgement.check,
        warnings=warnings,
        advice=[*advise(data), *series_advice(data), *judgement.notes] if judgement.trusted else [],
        sensor=sensor_record(data),
        coefficients=coefficients,
        series=list(data.scope.series),
        without_series=without_series(data, settings, target, evidence),
        noise_parameters=_statistics(groups.get("noise_posterior", {}), target, draws),
        wavefront=_statistics(groups.get("wavefront", {}), target, draws),
        log_evidence=draws.log_evidence,
        log_evidence_error=draws.log_evidence_error,
        importance_evidence=evidence,
        degenerate_directions=degenerate,
        correlated_directions=correlated,
        requirement=requirement,
        data=_data_record(data),
        likelihood_calls=draws.calls,
        settings=settings,
        seed=settings.seed,
        prior=target.whole_prior.as_text(),
        input=Input(name="memory", sha256=""),
    )
    return StoredFit(summary, groups)


def truth_record(result: StoredFit, data: Compressed, truth: Mapping[str, float]) -> Truth:
    """How a finished result compares with the true coefficients."""
    values = np.array([truth.get(name, 0.0) for name in data.terms.names])
    error = values[data.terms.index(result.names)] - result.mean
    free = result.sd > 0
    z = error[free] / result.sd[free]
    correlation = np.atleast_2d(np.corrcoef(result.samples[:, free].T)) if free.any() else np.eye(0)
    return Truth(
        values=dict(zip(data.terms.names, values.tolist(), strict=True)),
        chi2_per_dof=float(z @ np.linalg.lstsq(correlation, z, 1e-15)[0] / max(len(z), 1)),
        rms_error=float(np.sqrt(np.mean(error[data.model.linear] ** 2))),
        leftover=Leftover.of(data).given_truth(data.embed(result.mean), values),
    )


def _sampler_warnings(target: Target, draws: Draws) -> list[str]:
    found = []
    if not draws.diagnostics.converged:
        found.append(
            f"The sampler did not converge within its budget ({draws.diagnostics}; wanted below "
            f"{MAX_R_HAT} and above {MIN_ESS:,}). Raise --budget, or check the prior."
        )
    if pressed := target.pressed():
        more = f" and {len(pressed) - 6} more" if len(pressed) > 6 else ""
        found.append(
            f"The posterior presses on the prior's bound for {', '.join(pressed[:6])}{more}. "
            "Unless that bound is certain, widen the prior."
        )
    return found


def _statistics(
    variables: Mapping[str, tuple[Any, Array]], target: Target, draws: Draws
) -> dict[str, Statistics]:
    """Moments, quantiles and diagnostics. Fixed and derived quantities have no diagnostics."""
    out = {}
    for name, (_, values) in variables.items():
        fixed = values.min() == values.max()
        quantiles = np.quantile(values, list(_QUANTILES.values())).tolist()
        entry: dict[str, Any] = {
            "mean": float(values.flat[0] if fixed else values.mean()),
            "sd": 0.0 if fixed else float(values.std(ddof=1)),
            **dict(zip(_QUANTILES, quantiles, strict=True)),
        }
        k = target.prior.names.index(name) if name in target.prior.names else None
        for key, column in vars(draws.diagnostics).items():
            entry[key] = float(column[k]) if k is not None and np.isfinite(column[k]) else None
        out[name] = Statistics(**entry)
    return out


def _wavefront(data: Compressed, posterior: Mapping[str, tuple[Any, Array]]) -> dict[str, Any]:
    """Zernike amplitudes in m, for the mission's aperture and total wavefront error."""
    mission = data.scope.mission
    inverse = np.linalg.inv(
        zernike_matrix(mission.wavelength, mission.aperture_radius, mission.wavefront_error)
    )
    out = {}
    for mosa in MOSAS:
        quadratic = [posterior[f"quad_{product}_{mosa}"][1] for product in PRODUCTS]
        for name, values in zip(ABERRATIONS, np.tensordot(inverse, quadratic, 1), strict=True):
            out[f"{name}_{mosa}"] = (_CHAIN_DRAW, values)
    return out


def _data_record(data: Compressed) -> DataUsed:
    time = data.scope.time

    def at(row: int) -> float:
        return time.start + float(time.elapsed(min(max(row, 0), time.size - 1)))

    return DataUsed(
        start=time.start,
        duration=time.duration,
        sampling_rate=1 / time.dt,
        share_used=data.scope.share_used,
        bins=float(data.gram.counts.sum()),
        channels=list(CHANNEL_SETS[data.scope.channels]),
        band=data.scope.band,
        lost_arm=data.scope.lost_arm,
        dws_asd=data.dws.stated.levels.tolist(),
        point_ahead_known=data.scope.point_ahead_known,
        yaw_coherence=data.dws.pair_coherence()["yaw"].tolist(),
        noise_changes_in_time=data.scope.noise_scale is not None,
        glitches=[
            GlitchCut(
                time=at(g.peak),
                cut=(at(g.start), at(g.stop)),
                significance=g.significance,
                seen_in=g.seen_in,
            )
            for g in data.scope.glitches
        ],
        mission=data.scope.mission,
    )
