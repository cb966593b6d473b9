"""Running tasks on Dask: on the user's scheduler, or on local processes."""

import logging
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from importlib import import_module
from typing import Any

import dask
from distributed import Client, KilledWorker, LocalCluster, as_completed

from ..errors import InputError

log = logging.getLogger(__name__)

#: Dask has its workers return all freed memory at once, and paging it in again would double a
#: fit's time.
_WORKER_MEMORY = {
    f"distributed.nanny.pre-spawn-environ.{name}": 2**30
    for name in ("MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_")
}
#: A scheduler that does not answer within so many seconds counts as dead.
_TIMEOUT = 10
_GO_ON = "What was finished is kept: run the same command again to go on"

Plain = dict[str, Any]


def on_cluster(
    run: Callable[[Plain], Plain], pending: Mapping[str, Plain], scheduler: str | None, workers: int
) -> Iterator[tuple[str, Plain]]:
    """Each key with `run` of its arguments, as they finish. A fault of the cluster ends it all."""
    version, payload = import_module("bayesttl").__version__, pickle.dumps(run)

    def checked(arguments: Plain) -> Plain | str:
        """A local function travels whole, so that it unpacks where there is no bayesttl."""
        try:
            found = import_module("bayesttl").__version__
        except ImportError:
            return "cannot import bayesttl"
        return pickle.loads(payload)(arguments) if found == version else f"has bayesttl {found}"

    with ExitStack() as stack:
        client = _connect(stack, scheduler, workers)
        if not client.nthreads():
            log.warning("The scheduler has no workers yet; waiting for some")
        futures = {client.submit(checked, x, pure=False): key for key, x in pending.items()}
        for future in as_completed(list(futures), loop=client.loop):
            try:
                record = future.result()
            except KilledWorker:
                record = {"error": "the task killed several workers; they may lack the memory"}
            except Exception as error:  # A task returns its own failures, so this is the cluster's.
                raise InputError(
                    f"the Dask scheduler at {scheduler or 'this machine'} was lost, or cannot run "
                    f"our tasks ({type(error).__name__}). {_GO_ON}"
                ) from None
            if isinstance(record, str):
                raise InputError(
                    f"a worker of the Dask scheduler at {scheduler} {record}; install bayesttl "
                    f"{version} on every worker. {_GO_ON}"
                )
            yield futures.pop(future), record


def _connect(stack: ExitStack, scheduler: str | None, workers: int) -> Client:
    stack.enter_context(dask.config.set(_WORKER_MEMORY))
    address = scheduler or stack.enter_context(
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
    )
    try:
        return stack.enter_context(Client(address, timeout=_TIMEOUT, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {scheduler} ({error})") from None
