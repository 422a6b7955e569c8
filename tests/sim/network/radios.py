"""Real nodes that load a medium, and a scenario to put them in."""

import math

from skycell.launch import run
from skycell.nodes import Node, param


class Sender(Node):
    """Sends from time 0: at Poisson times, or with no `rate` enough to stay saturated."""

    size = param(1000)
    rate = param(0.0)
    backlog = param(0)
    to = param("sink")

    def on_start(self):
        self.after(-self.now + self.random.random() / 1000, self.begin)

    def begin(self):
        for _ in range(self.backlog):
            self.send()
        if self.rate:
            self.after(self.random.expovariate(self.rate), self.again)

    def again(self):
        self.send()
        self.after(self.random.expovariate(self.rate), self.again)

    def send(self):
        self.publish("data", bytes(self.size - (3 if self.size > 258 else 2)), to=self.to or None)


class Sink(Node):
    def on_start(self):
        self.subscribe("data", lambda message: self.metric("delay", message.arrived - message.sent))


def ring(count, radius=10):
    return [[300 + radius * math.cos(n), 300 + radius * math.sin(n), 1] for n in range(count)]


def load(senders, seconds, medium, params, sink=(300, 300, 1), relays=(), more=None, seed=1):
    """The summary of a run with senders at these places. The one UAV is out of range."""
    places = {f"s{n}": place for n, place in enumerate(senders)} | {f"r{n}": it for n, it in enumerate(relays)}
    classes = {name: Sender if name[0] == "s" else Node for name in places} | {"sink": Sink}
    keys = {
        "area.size": [2000, 500],
        "city.blocks": 0,
        "grid": {"uav_cell": 250, "user_cell": 250},
        "uavs": {"count": 1, "start": [[1990, 10]]},
        "users": {"count": 1, "reporters": 1},
        "time": {"duration": seconds, "step": 0.5, "flight": 0.5, "serving": 0.5, "planning": 0.5},
        "nodes": {"planner": "none", "topics": ["data"]},
        **{f"nodes.extra.{name}": kind for name, kind in classes.items()},
        "positions": places | {"sink": list(sink)},
        "media.air": {"range": 100, "queue": 100_000} | medium,
        "links.data.medium": "air",
        "params": params,
    }
    return run("paper", keys | (more or {}), inline=True, seed=seed).summary
