"""What the launcher tells the clock's process as it starts."""

from dataclasses import dataclass

from skycell.launch.running.job import Job


@dataclass(frozen=True)
class ClockTask:
    job: Job  # without its nodes' code, its companions or its fork server, which stay in the launcher
    secrets: dict[str, str]  # of each node on this host
    steered: bool  # whether companions' orders follow down the same pipe
    topics: dict[str, frozenset[str] | None]  # the whole job's, since they come from its code
    groups: dict[str, str]  # the process of each node that shares one
