"""The likelihood of the couplings x in each segment by itself, in information form:

    ln L(x) = information_vector·x − ½ x·precision·x.

x holds the linear couplings, in m/rad, and then those of any witnesses. A model's coefficients θ
give x = design·θ at the middle of each segment.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ..instrument.constellation import DAY, Array
from ..instrument.terms import Terms
from .matrices import scaled_inverse


@dataclass(frozen=True)
class SegmentLikelihoods:
    """The first axis of every array is the segment."""

    #: Seconds from the first sample to the middle of a segment's weight, and that weight in s.
    elapsed: Array
    duration: Array
    #: The mean tilt of each beam, (segment, mosa, 2) in rad.
    tilt: Array
    #: The mean change of each followed series since the first sample, (segment, name, mosa).
    followed: Array
    #: (segment, channel, coupling, coupling) and (segment, channel, coupling). Channels add up.
    precision: Array
    information_vector: Array

    @classmethod
    def joined(cls, parts: Sequence["SegmentLikelihoods"], scale: float) -> "SegmentLikelihoods":
        """All segments of the `parts`, with ln L times `scale`."""
        whole = cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))
        vector = whole.information_vector * scale
        return replace(whole, precision=whole.precision * scale, information_vector=vector)

    def summed(self, channels: int | None = None) -> tuple[Array, Array]:
        """The precision and information vector of the first so many channels; by default, all."""
        precision, vector = self.precision[:, :channels], self.information_vector[:, :channels]
        return precision.sum(axis=1), vector.sum(axis=1)

    def design(self, model: Terms) -> Array:
        """(segment, coupling, coefficient)."""
        instants = zip(self.elapsed / DAY, self.tilt, self.followed, strict=True)
        return np.array([model.to_couplings(*instant) for instant in instants])


@dataclass(frozen=True)
class ModelThroughSegments:
    """A model's coefficients, fitted to the likelihoods of the segments."""

    theta: Array
    covariance: Array
    #: Each segment's slope of ln L at the model's couplings, (segment, coupling), and how much that
    #: falls as each coefficient grows, (segment, coupling, coefficient).
    slopes: Array
    levers: Array

    @classmethod
    def fit(
        cls, design: Array, precision: Array, vector: Array, widths: Array
    ) -> "ModelThroughSegments":
        """Under a Gaussian prior of these `widths`."""
        levers, size = precision @ design, len(widths)
        normal = design.reshape(-1, size).T @ levers.reshape(-1, size)
        covariance = scaled_inverse(normal + np.diag(widths**-2.0))
        theta = covariance @ np.einsum("sij,si->j", design, vector)
        return cls(theta, covariance, vector - levers @ theta, levers)
