"""A plug-in of each kind. Between them they use every documented member, and names that a later release may want."""

import math
import random

import limits
import numpy as np

from skycell.nodes import Command, Message, Node, Planner, Reporter, Uav
from skycell.planning import Plan


def greedy(problem, *, time_limit, seed):
    assert time_limit > 0 and seed >= 0 and problem.geometry.distance.shape == problem.reach.shape
    cells = problem.start.copy()
    for uav in range(len(cells)):
        others = np.delete(cells, uav)
        gains = problem.covers @ (problem.weights * ~problem.covers[others].any(axis=0))
        gains[~problem.reach[uav]] = gains[others] = -1
        cells[uav] = gains.argmax()
    return Plan(cells, problem.covered(cells), bound=problem.weights.sum(), stopped="greedy")


class Tethered(Uav):
    def __init__(self):
        self.site, self.params, self.battery, self.timers = "home", {"range": limits.RANGE}, 1.0, []

    def on_start(self):
        self.home, self.random, self.allowed = self.position, random.Random(self.name), True
        self.subscribe("served", self.on_served)

    def on_served(self, message):
        assert isinstance(message, Message) and message.arrived == self.now and message.sender == "uav"
        self.allowed = message.data["allowed"]
        self.publish("metrics", [self.site, self.random.random(), self.destination], to="uav")

    def on_command(self, command):
        if self.allowed:
            super().on_command(command)

    def next_position(self):
        wanted = super().next_position()
        return wanted if math.dist(self.home, wanted) <= self.params["range"] else self.position

    def on_stop(self, reason):
        raise AssertionError(f"nothing calls this with a {reason}")


class Tower(Node):
    def on_start(self):
        self.metric, self.spend = 0, 0.0
        self.every(7)

    def every(self, seconds):
        self.publish("served", {"allowed": not 25 < self.now < 45})
        self.after(seconds, lambda: self.every(seconds))

    def on_message(self, message):
        self.metric += 1
        print(self.metric, message.topic, message.sender, message.sent, message.data[0])


class Marchers(Reporter):
    def next_positions(self):
        positions = np.array(super().next_positions())
        positions[self.users == 3] = (5 + self.now, 5)
        return positions

    def reported_positions(self):
        return np.where((self.users % 4 == 0)[:, None], np.nan, self.positions + 1.5)


class Thrifty(Planner):
    def __init__(self):
        self.time_limit, self.sent = "mine", 0

    def solve(self, problem):
        plan = super().solve(problem)
        return plan if self.period != 2 else problem.start

    def send(self, commands):
        for command in commands.values():
            self.sent += 1
            self.publish("commands", command)


class Bare(Node):
    def on_start(self):
        self.places = {}
        self.subscribe("telemetry")
        self.subscribe("reports", self.count)
        self.subscribe("phases")

    def count(self, message):
        assert message.data.positions.shape == (len(message.data.users), 2)

    def on_message(self, message):
        if message.topic == "telemetry":
            self.places[message.sender] = message.data.destination
        elif message.topic == "phases" and message.data.name == "planning":
            self.after(2, lambda: self.command(message.data.period))

    def command(self, period):
        for uav, (x, y, z) in self.places.items():
            self.publish("commands", Command(period, ((x, y, z), (x + self.scenario.grid.uav_cell, y, z))), to=uav)
