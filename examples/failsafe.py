"""A link-loss failsafe: a UAV that misses the ground station's heartbeat flies home until it hears it again."""

import math

from skycell.nodes import Node, Uav

PATIENCE = 8  # seconds


class Beacon(Node):
    def on_start(self):
        self.beat()

    def beat(self):
        self.publish("heartbeat", None)
        self.after(1, self.beat)


class FailsafeUav(Uav):
    def on_start(self):
        self.home, self.heard, self.phase = self.position, self.now, "serving"
        self.subscribe("heartbeat")
        self.subscribe("phases")

    def on_message(self, message):
        if message.topic == "heartbeat":
            self.heard = self.now
        elif message.topic == "phases" and message.data.name != "planning":
            self.phase = message.data.name

    def next_position(self):
        if self.now - self.heard <= PATIENCE:
            return super().next_position()
        distance = math.dist(self.position, self.home)
        if self.phase != "flight" or distance == 0:  # the referee allows no move in any other phase
            return self.position
        print(f"{self.now:g} s: no heartbeat, {distance:.0f} m from home")
        share = min(self.scenario.uavs.max_speed * self.scenario.time.step / distance, 1)
        return [home + (1 - share) * (here - home) for here, home in zip(self.position, self.home, strict=True)]
