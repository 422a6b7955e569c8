"""UAVs relay a plan to a neighbour who missed it."""

from skycell.nodes import Command, Planner, Uav

ASK_BEFORE = 1  # seconds before the deadline


class Broadcaster(Planner):
    def send(self, commands):
        for command in commands.values():
            self.publish("commands", command)  # to every UAV; each flies only its own


class RelayUav(Uav):
    def on_start(self):
        self.overheard = {}
        self.subscribe("phases", self.on_phase)
        self.subscribe("commands", self.overhear)
        self.subscribe("missed", self.answer)
        self.subscribe("relay", self.accept)

    def on_phase(self, message):
        if message.data.name == "planning":
            self.period, self.overheard = message.data.period, {}
            self.after(self.scenario.time.planning - ASK_BEFORE, self.ask)

    def overhear(self, message):
        self.overheard[message.data.period, message.data.uav] = message.data.waypoints

    def ask(self):
        if (self.period, self.name) not in self.overheard:
            self.publish("missed", self.period)

    def answer(self, message):
        if waypoints := self.overheard.get((message.data, message.sender)):
            self.publish("relay", {"period": message.data, "waypoints": waypoints}, to=message.sender)

    def accept(self, message):
        print(f"{self.now:g} s: {message.sender} relayed the plan for period {message.data['period']}")
        self.on_command(Command(message.data["period"], tuple(map(tuple, message.data["waypoints"]))))
