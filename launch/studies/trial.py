"""One trial, as a worker runs it."""

import atexit
import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from skycell import __version__
from skycell.launch.job import check_job
from skycell.launch.processes.live_runs import private_folder
from skycell.launch.running import RunFailed, execute
from skycell.launch.studies.job_bundle import JobBundle, Unpacked
from skycell.protocol.records import Record, Scored, Verdict
from skycell.results.locks import try_lock
from skycell.sim.errors import InputError
from skycell.sim.scenario.keys import Scenario

_one_at_a_time = threading.Lock()  # a worker's threads would share the interpreter's lock, and its output streams
_unpacked: dict[str, Unpacked] = {}


def run_trial(bundle: JobBundle, cell: int, trial: int, series: bool = False) -> dict[str, Any]:
    """The columns of its row. With `series`, also the coverage at each step."""
    seed, shares = bundle.scenarios[cell]["seed"] + trial, list[float | None]()
    refusals: list[str] = []

    def watch(record: Record) -> None:
        if series and isinstance(record, Scored):
            shares.append(record.actual)
        elif isinstance(record, Verdict) and record.plan and record.plan.refused and not refusals:
            refusals.append(record.plan.refused)

    with _one_at_a_time:
        try:
            job = check_job(Scenario.model_validate(_unpack(bundle).scenario(cell) | {"seed": seed}))
            with ExitStack() as held:
                if job.world.scenario.planner.compute_time == "measured":
                    held.enter_context(own_core())
                summary = execute(job, None, True, watch, time.monotonic()).summary
        except (InputError, RunFailed) as error:
            first, *rest = str(error).splitlines()
            return {"seed": seed, "status": "failed", "error": " ".join([first, *rest[-1:]]), "skycell": __version__}
    deadline, checks = summary["deadline"], summary["expect"].values()
    return {
        "seed": seed,
        "status": summary["status"],
        **{f"coverage_{kind}": share for kind, share in summary["coverage"].items()},
        **{key: deadline[key] for key in ("met", "on_time", "periods", "refused")},
        "compute_mean": deadline["mean"],
        **{key: summary[key] for key in ("flown", "digest", "violations", "skycell")},
        "error": f"{deadline['refused']} plans were refused: {refusals[0]}" if refusals else None,
        "expect_held": all(check["held"] for check in checks) if checks else None,
        "series": shares,
    }


def cores() -> list[str]:
    """A name for each physical core that this process may use."""
    if not hasattr(os, "sched_getaffinity"):
        return [str(core) for core in range(os.cpu_count() or 1)]
    names = []
    for cpu in sorted(os.sched_getaffinity(0)):
        names.append(str(cpu))
        with suppress(OSError):  # two hardware threads of one core slow each other down
            names[-1] = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list").read_text().strip()
    return list(dict.fromkeys(names))


@contextmanager
def own_core() -> Iterator[None]:
    """Wait until fewer measured trials run on this host than it has cores, however many workers it has."""
    names = cores()
    while True:
        for name in names:
            with (private_folder() / f"core-{name}.lock").open("a") as file:
                if try_lock(file):
                    yield
                    return
        time.sleep(0.01)


def _unpack(bundle: JobBundle) -> Unpacked:
    key = repr((bundle.fingerprint, bundle.folder, list(bundle.files)))
    if key not in _unpacked:
        _forget()
        _unpacked[key] = Unpacked(bundle)
    return _unpacked[key]


@atexit.register
def _forget() -> None:
    while _unpacked:
        _unpacked.popitem()[1].close()
