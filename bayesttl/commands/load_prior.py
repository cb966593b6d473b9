"""A prior, for a sampler of one's own."""

from collections.abc import Sequence

from ..compression.setup import set_up
from ..errors import InputError
from ..files.storage import PathLike, user_paths
from ..instrument.terms import Terms
from ..preparation.inputs import open_data
from ..priors import prior as files
from ..priors.prior import Prior, is_result
from ..provenance.earlier import load_earlier, model_of
from ..settings import settings_from


def load_prior(
    prior: PathLike,
    names: Sequence[str],
    *,
    data: PathLike | Sequence[PathLike] | None = None,
    **options: object,
) -> Prior:
    """A bundled prior, a prior file or a result folder, for the parameters `names`.

    A result is carried to the first sample of `data`, which are read with the `options` of `fit`.
    The `data` also give the default prior of slopes and witnesses.
    """
    settings = settings_from(options)
    earlier = load_earlier(prior) if is_result(prior) else None
    has_series = bool(settings.follow or settings.witness)
    if not (earlier or has_series):
        return files.load_prior(prior, names)
    if data is None and earlier:
        raise InputError(f"{prior} is a result: pass data=, the files to whose time to carry it")
    if data is None:
        raise InputError("the prior of slopes and witnesses suits their series: pass data= too")
    with open_data(user_paths(data), settings) as recording:
        series = set_up(recording, settings).series if has_series else ()
        terms = Terms.of(extra=[s.term for s in series])
        if earlier is None:
            return files.load_prior(prior, names, terms)
        earlier.check_new(recording, settings, model_of(names, terms))
        return earlier.prior(names, recording.time.start, series)
