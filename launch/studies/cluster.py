"""Trials on dask.distributed."""

import itertools
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import Client, KilledWorker, LocalCluster, as_completed

from skycell.launch.studies.kit import Kit
from skycell.launch.studies.trial import cores, run_trial
from skycell.sim.errors import InputError

CONNECT_SECONDS = 8
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.tick.interval": "1s",
}


class ClusterLost(RuntimeError):
    pass


@contextmanager
def connect(scheduler: str | None, workers: int | None = None) -> Iterator[Any]:
    """A client of that scheduler, or of a new cluster on loopback with a worker for each core."""
    with ExitStack() as cleanup:
        if scheduler is None:
            cleanup.enter_context(dask.config.set(QUIET))
            cluster = LocalCluster(
                n_workers=workers or len(cores()),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            yield cleanup.enter_context(Client(cleanup.enter_context(cluster), set_as_default=False))
            return
        try:
            client = cleanup.enter_context(Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler}: cannot reach a Dask scheduler there ({error})") from None
        yield client


def run_trials(
    client: Any, kit: Kit, runs: Iterable[tuple[int, int]], series: bool = False
) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """Each (cell, trial) with its result, as it ends. Few are submitted ahead, so memory stays flat."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # about its size
        shared = client.submit(
            _unwrap, _Sealed(kit), pure=False
        )  # a task, not scattered data: a lost copy is made again
    runs, flying, stream = iter(runs), dict[Any, tuple[int, int]](), as_completed(loop=client.loop)

    def top_up() -> None:
        room = 2 * len(client.cluster.workers if client.cluster else client.nthreads()) + 2
        for run in itertools.islice(runs, max(room - len(flying), 0)):
            future = client.submit(run_trial, shared, *run, series, pure=False)
            flying[future] = run
            stream.add(future)

    top_up()
    for future in stream:
        cell, trial = flying.pop(future)
        try:
            result = future.result()
        except KilledWorker:
            result = {
                "seed": kit.scenarios[cell]["seed"] + trial,
                "status": "failed",
                "error": "it killed each worker that ran it",
            }
        except Exception as error:  # not the run's own fault, so it gets no row, and is tried again on resuming
            raise ClusterLost(f"the cluster could not run a trial: {type(error).__name__}: {error}") from None
        top_up()
        yield cell, trial, result


class _Sealed:
    """Dask would search a dataclass for tasks, field by field."""

    def __init__(self, kit: Kit) -> None:
        self.kit = kit


def _unwrap(sealed: _Sealed) -> Kit:
    return sealed.kit
