"""The spectra that a result keeps for its report."""

import numpy as np

from ..compression.compressed import Compressed
from ..compression.sums import HISTOGRAM_EDGES
from ..instrument.constellation import Array
from ..likelihood.matrices import positive
from ..results.stored import Groups
from .leftover import QUANTILES

_BOTH = ("fine_band", "channel")


def spectra_groups(data: Compressed, theta: Array, levels: Array) -> Groups:
    """PSDs in m²/Hz before and after subtracting `theta`; `levels` are draws of the noise."""
    residuals, count, used = data.best.residuals, data.gram.channels, data.best.spectra.counts > 1
    f, mixing = residuals.f[used], residuals.mixing[used]
    weight = 1.0
    if (
        data.scope.weighted and data.scope.noise_scale is not None
    ):  # From the weighted mean of the noise to its mean.
        weight = float(np.average(1 / data.scope.noise_scale, weights=residuals.bins))

    def psd(theta: Array) -> Array:
        """Channel c's is (L·C·Lᴴ)[c, c]: L undoes the whitening, and C is the whitened power."""
        power = positive(data.best.power_at(data.embed(theta))[used])
        return (
            np.einsum("fcab,fab->fc", mixing, power).real
            * weight
            / data.best.spectra.counts[used, None]
        )

    own, band = mixing[:, :count, :count, :count], np.searchsorted(data.gram.edges[1:-1], f)
    noise = np.einsum("fcab,nfab->nfc", own, levels[:, band]).real * weight
    shared = {
        "frequency": (_BOTH[:1], f),
        "ttl_requirement": (_BOTH[:1], data.scope.mission.ttl_requirement(f)),
        "total_requirement": (_BOTH[:1], data.scope.mission.total_requirement(f)),
    }
    curves = {"before": psd(0 * theta), "after": psd(theta), "link_response": residuals.links[used]}
    groups: Groups = {
        "spectra": {
            **shared,
            **{name: (_BOTH, values[:, :count]) for name, values in curves.items()},
            "model": (_BOTH, np.einsum("fcaa->fc", own).real),
            "noise_quantiles": (("quantile", *_BOTH), np.quantile(noise, QUANTILES, axis=0)),
            "histogram": (("bin",), residuals.histogram),
            "histogram_edges": (("edge",), HISTOGRAM_EDGES),
            "segment_time": (("segment",), data.best.by_segment.elapsed),
            "segment_level": (("segment",), residuals.noise_scale),
            "segment_bins": (("segment",), residuals.bins * count),
        }
    }
    # A mistake may spare one Michelson channel, so the worst is shown.
    michelson = [k for k, name in enumerate(data.scope.all_channels) if name != "zeta"]
    k = max(
        michelson,
        key=lambda k: (
            np.median(curves["after"][:, k] / curves["link_response"][:, k])
            * (1 + 0.2 * (k == michelson[0]))
        ),
    )
    groups["michelson"] = shared | {name: (_BOTH[:1], x[:, k]) for name, x in curves.items()}
    # Without the DWS's noise, which enters through the couplings and so counts as TTL.
    other = sum(share for group, share in data.best.spectra.shares.items() if group != "dws")
    model = np.einsum("fab,fab->f", mixing[:, k], np.asarray(other)[used]).real
    groups["michelson"]["model"] = (_BOTH[:1], model / data.best.spectra.counts[used])
    groups["michelson"]["channel"] = ((), np.array("XYZ".index(data.scope.all_channels[k])))
    return groups
