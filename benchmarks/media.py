"""How many times faster than real time a wifi medium runs: alone, under a user's nodes, and under users' reports.

python benchmarks/media.py
"""

import math
import statistics
import time

import numpy as np

from skycell.launch import run
from skycell.nodes import Node
from skycell.sim.network.medium.medium import Medium
from skycell.sim.scenario.media import airtime
from skycell.sim.scenario.network_keys import MediumKeys

SENDERS, SECONDS, SEEDS = 50, 20, range(5)


class Saturating(Node):
    """Twice its share of the medium, so that its queue never empties."""

    def on_start(self):
        self.every(1 / 16, lambda: self.publish("data", bytes(997), to="sink"), first=self.random.random() / 16)


def medium_alone(seed):
    keys, count = MediumKeys(queue=10**6), SENDERS + 1
    medium = Medium("air", keys, seed, [f"n{n}" for n in range(count)], np.ones(count, bool), 0)
    medium.listen(np.zeros((count, 3)), ~np.eye(count, dtype=bool))
    sources = np.tile(np.arange(SENDERS), 50 * SECONDS)
    medium.submit(sources, 0 * sources, np.array([SENDERS]), SENDERS, airtime(keys, 1000), 0, False)
    began = time.perf_counter()
    while medium.upcoming <= SECONDS * 10**9:
        medium.run(SECONDS * 10**9)
    return SECONDS / (time.perf_counter() - began)


def own_nodes(seed, inline):
    places = {f"s{n}": [500 + 9 * math.cos(n), 500 + 9 * math.sin(n), 1] for n in range(SENDERS)}
    keys = {f"nodes.extra.{name}": Saturating for name in places} | {"nodes.extra.sink": "skycell.nodes:Node"}
    keys |= {"nodes.topics": ["data"], "nodes.planner": "none", "positions": places | {"sink": [500, 500, 1]}}
    keys |= {"media.air.range": 100, "links.data.medium": "air", "time": {"duration": 8, "flight": 1, "serving": 1}}
    return 10 / run("paper", keys | {"time.planning": 1}, seed=seed, inline=inline).summary["wall"]["run"]


def reports(seed, users, ground_range):
    keys = {"users.count": users, "media.air.ground_range": ground_range, "time.duration": 100_000 // users + 10}
    wall = run("shared-channel", keys, seed=seed).summary["wall"]["run"]
    return (keys["time.duration"] + 20) / wall


CASES = {
    "the medium alone, 50 saturated senders": medium_alone,
    "the same as a user's nodes, inline": lambda seed: own_nodes(seed, True),
    "the same as a user's nodes, in processes": lambda seed: own_nodes(seed, False),
    "1,000 users, hidden from most others": lambda seed: reports(seed, 1000, 100),
    "1,000 users who all hear each other": lambda seed: reports(seed, 1000, 2000),
    "10,000 users, hidden from most others": lambda seed: reports(seed, 10_000, 100),
    "10,000 users who all hear each other": lambda seed: reports(seed, 10_000, 2000),
}

if __name__ == "__main__":
    medium_alone(0)
    for name, case in CASES.items():
        speeds = [case(seed) for seed in SEEDS]
        print(f"{statistics.median(speeds):6.1f} ({min(speeds):.1f} to {max(speeds):.1f})  {name}", flush=True)
