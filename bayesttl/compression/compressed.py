"""What compression leaves: a plain value that holds all that later steps need."""

from dataclasses import dataclass

from ..data.recording import TimeAxis
from ..instrument.coefficients import MODELS
from ..instrument.constellation import Array
from ..likelihood.density import Likelihood
from ..likelihood.gram import Gram
from ..likelihood.slow_noise import widened
from ..noise.missions import Mission
from ..settings import Settings
from .conditioning import AngleSpectra
from .glitches import Glitch
from .passes import Residuals


@dataclass(frozen=True)
class Compressed:
    """The data as the likelihood sees them, and what was learnt on the way."""

    #: For all 78 coefficients; see `Gram.for_model`.
    gram: Gram
    #: Mean and covariance of the pilot fit.
    pilot: tuple[Array, Array]
    #: ζ's own, if the fit is of one Michelson channel and ζ can be formed.
    zeta: Gram | None
    time: TimeAxis
    band: tuple[float, float]
    mission: Mission
    #: The key of `CHANNEL_SETS` that was used, which a lost arm may have changed.
    channels: str
    lost_arm: str | None
    delays: Array
    angles: AngleSpectra
    conditioned: bool
    point_ahead_known: bool
    #: Mean cross spectra of the regressors over the TTL requirement, and the bands' edges.
    regressors: Array
    regressor_edges: Array
    #: For the model that was asked for: see `Passes.normal_equations` and `slow_overlaps`.
    normal_equations: Array
    slow_overlaps: Array | None
    #: What a quick fit of that model leaves.
    residuals: Residuals
    glitches: list[Glitch]
    share_used: float
    #: The effective number of bins in one channel.
    bins: float
    #: Seconds from the first sample to the middle of each segment.
    segment_times: Array
    #: The segments' relative noise levels, if they differ by more than chance.
    levels: Array | None
    #: Whether each segment was weighted by its level.
    weighted: bool
    warnings: list[str]

    def likelihood(self, settings: Settings) -> Likelihood:
        """For the settings that the data were compressed with."""
        gram = self.gram.for_model(MODELS[settings.model])
        if self.slow_overlaps is not None:
            gram = widened(gram, self.slow_overlaps, self.angles.noise.scale)
        return Likelihood(gram, settings.noise)
