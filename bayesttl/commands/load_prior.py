"""A prior, for a sampler of one's own."""

from collections.abc import Sequence

from ..errors import InputError
from ..files.storage import PathLike, user_paths
from ..instrument.coefficients import NAMES
from ..priors import prior as files
from ..priors.prior import Prior, is_result
from ..provenance.earlier import load_earlier
from ..settings import settings_from
from .inputs import open_data


def load_prior(
    prior: PathLike,
    names: Sequence[str],
    *,
    data: PathLike | Sequence[PathLike] | None = None,
    **options: object,
) -> Prior:
    """A bundled prior, a prior file or a result folder, for the parameters `names`.

    A result is carried to the first sample of `data`, which are read with the `options` of `fit`.
    """
    settings = settings_from(options)
    earlier = load_earlier(prior) if is_result(prior) else None
    if earlier is None:
        return files.load_prior(prior, names)
    if data is None:
        raise InputError(f"{prior} is a result: pass data=, the files to whose time to carry it")
    with open_data(user_paths(data), settings) as recording:
        earlier.check_new(recording, settings, sum(name in NAMES for name in names))
        return earlier.prior(names, recording.time.start)
