"""Whether laser noise fails to cancel because one link is in another unit than the rest."""

import numpy as np

from ..instrument.constellation import MOSAS
from ..tdi.chain import Chain
from .segments import Segment
from .spectra import Analyser

#: Rescaling one link names the mistake only if it lowers the ASD to this share.
_CANCELLED = 1e-2


def misscaled_link(analyser: Analyser, segment: Segment) -> tuple[str, float] | None:
    """The MOSA, and the factor on its η, that cancel the first channel's laser noise."""
    chain = Chain(analyser.recording, segment.start, segment.stop, analyser.taps)
    frame = analyser.layout.frame(segment)
    series = [chain.channel(analyser.channels[0], chain.eta * only[:, None]) for only in np.eye(6)]
    parts = frame.analyse(frame.transform(np.array(series))) * frame.f[frame.band]
    total = parts.sum(axis=0)
    for mosa, part in zip(MOSAS, parts, strict=True):
        if part.any():
            excess = np.vdot(part, total).real / np.vdot(part, part).real
            rest = np.linalg.norm(total - excess * part)
            if rest < _CANCELLED * min(np.linalg.norm(total), np.linalg.norm(total - part)):
                return mosa, float(1 - excess)
    return None
