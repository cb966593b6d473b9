"""Compressing a chunk of a mission into one likelihood for each segment."""

from collections.abc import Sequence

import numpy as np

from ..data.recording import Recording
from ..instrument.coefficients import DEFAULT_BOUNDS
from ..likelihood.chunk import ChunkLikelihood
from ..likelihood.matrices import positive, scaled_inverse
from ..noise.missions import Mission
from ..sensor.terms import N_TERMS, Spread
from ..settings import Settings
from .compressed import Compressed
from .pipeline import collect, fisher_blocks
from .rounds import Rounds
from .setup import set_up


def compress_windows(
    recording: Recording, settings: Settings, edges: Sequence[float], mission: Mission | None = None
) -> tuple[ChunkLikelihood, Compressed]:
    """One segment fades into the next at each of the times `edges`, so that no data are lost there.

    A window that is long, or has a gap, gets several segments. Also returns what the checks need;
    its residual is that of each segment's own couplings. Wavefront terms count as wander.
    """
    setup = set_up(recording, settings.model_copy(update={"model": "drift"}), mission)
    time = setup.recording.time
    rounds = Rounds(
        setup,
        settings.model_copy(update={"model": "drift"}),
        np.unique([time.row_at(t) for t in edges]),
    )
    rounds.settle()
    used = rounds.fit.point.terms.ravel()
    rounds.again()

    fit, own = rounds.fit, rounds.found.by_segment
    precision, shift = (x[:, : setup.fitted].sum(axis=1) for x in (own.precision, own.shift))
    inverse = scaled_inverse(precision.sum(axis=0) + np.diag(DEFAULT_BOUNDS[:24] ** -2.0))
    shared = Spread(1.0).root() if fit.spread else np.zeros((3 * N_TERMS, 0))
    apart = fit.spread.root()[:, shared.shape[1] :] if fit.spread else shared
    sd = (
        np.linalg.norm(fit.spread.root()[:, : shared.shape[1]], axis=0)
        / np.linalg.norm(shared, axis=0)
        if fit.spread
        else np.zeros(0)
    )

    # The terms that only this chunk has are integrated out, and follow the shared ones.
    known, pull = fit.step.precision, fit.step.shift
    covariance = apart @ np.linalg.solve(np.eye(apart.shape[1]) + apart.T @ known @ apart, apart.T)
    follow = shared - covariance @ known @ shared
    extra, by_terms = fit.step.slope_covariance(fisher_blocks(fit, setup.fitted), covariance)
    effect = inverse @ by_terms[:24]
    chunk = ChunkLikelihood(
        time=time.start + own.elapsed,
        duration=own.duration,
        precision=precision,
        shift=shift + precision @ (effect @ (used - covariance @ pull)),
        sensor_effect=effect @ follow,
        sensor_precision=shared.T @ known @ follow,
        sensor_shift=pull @ follow,
        sensor_sd=sd,
        common_covariance=positive(inverse @ extra[:24, :24] @ inverse, floor=True),
    )
    return chunk, collect(rounds)
