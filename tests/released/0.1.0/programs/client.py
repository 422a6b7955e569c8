"""Nodes on wire protocol 1, with nothing but pyzmq and msgpack: `python client.py ADDRESS NAME`."""

import math
import struct
import sys

import msgpack
import zmq

address, name = sys.argv[1:]
socket = zmq.Context().socket(zmq.DEALER)
socket.linger = 0
socket.connect(address)


def send(kind, **fields):
    socket.send(msgpack.packb({"v": 1, "type": kind, **fields}))


def receive():
    message = msgpack.unpackb(socket.recv())
    if message["type"] == "Stop":
        sys.exit(message["error"])
    return message


def publication(topic, to=None, **payload):
    return {"topic": topic, "payload": msgpack.packb(payload), "to": to}


def uav(setup):
    """It flies at full speed, and answers three steps ahead while it has nowhere to go."""
    timing, period, route = setup["timing"], 0, []
    stride = setup["scenario"]["uavs"]["max_speed"] * timing["step"] / 1e9
    while True:
        wake = receive()
        now, position, publish = wake["now"], wake["position"], []
        for mail in wake["mail"]:
            command = msgpack.unpackb(mail["payload"])
            period, route = command["period"], command["waypoints"][1:]
            publish.append(publication("receipts", period=period))
        while route and math.dist(route[0], position) < 1e-6:
            route.pop(0)
        news = publication("telemetry", position=position, destination=(route or [position])[-1], period=period)
        if route and 0 <= now - (period - 1) * (timing["flight"] + timing["serving"]) < timing["flight"]:
            share = min(stride / math.dist(route[0], position), 1)
            position = [here + share * (there - here) for here, there in zip(position, route[0], strict=True)]
        answer = {"now": now, "publish": publish + [news] * wake["step"], "position": position}
        if wake["step"] and not route:
            later = [{"now": now + ahead * timing["step"], "publish": [news]} for ahead in (1, 2, 3)]
            send("Answers", answers=[answer, *later])
        else:
            send("Answer", subscribe=["commands"] * wake["start"], **answer)


def reporter(setup):
    """Its users stand in a row. It is deaf, and answers ten steps at a time."""
    users, step = range(*setup["users"]), setup["timing"]["step"]
    places = b"".join(struct.pack("<2d", 30.0 * user, 2.0) for user in users)
    report = publication("reports", ids=struct.pack(f"<{len(users)}i", *users), xy=places)
    while True:
        wake = receive()
        if wake["step"]:
            answers = [{"now": wake["now"] + n * step, "users": places, "publish": [report]} for n in range(10)]
            resume = wake["now"] + 10 * step
            send(
                "Answers", answers=answers, deaf=True, resume=resume if resume <= setup["timing"]["duration"] else None
            )
        else:
            send("Answer", now=wake["now"])


def planner(setup):
    """A second after each window opens, it sends every UAV 20 m north."""
    places, period, timer = setup["starts"], 0, None
    while True:
        wake, publish = receive(), []
        for mail in wake["mail"]:
            phase = msgpack.unpackb(mail["payload"])
            if phase["name"] == "planning":
                period, timer = phase["period"], wake["now"] + 10**9
                publish.append(publication("plans", period=period, compute_time=1, met=True))
        if wake["now"] == timer:
            timer = None
            for node, (x, y, z) in places.items():
                places[node] = [x, y + 20, z]
                publish.append(publication("commands", to=node, period=period, waypoints=[[x, y, z], places[node]]))
        send("Answer", now=wake["now"], subscribe=["phases"] * wake["start"], publish=publish, timer=timer)


send("Hello", name=name)
briefing = receive()
awaited = sum(briefing["assets"].values())
while awaited:
    awaited -= len(receive()["data"])
send("Compiling")
send("Ready")
{"uav": uav, "reporter": reporter, "planner": planner}[name.rstrip("0123456789")](briefing)
