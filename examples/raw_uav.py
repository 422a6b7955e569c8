"""A UAV written from docs/protocol.md, with nothing but pyzmq and msgpack.

skycell run paper-0dbm --listen tcp://127.0.0.1:5555 --remote uav0
python examples/raw_uav.py tcp://127.0.0.1:5555 uav0
"""

import math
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


send("Hello", name=name)
setup = receive()
timing = setup["timing"]
period_length = timing["flight"] + timing["serving"]
stride = setup["scenario"]["uavs"]["max_speed"] * timing["step"] / 1e9
send("Ready")

period, route = 0, []
while True:
    wake = receive()
    now, position, publish = wake["now"], wake["position"], []
    for mail in wake["mail"]:
        command = msgpack.unpackb(mail["payload"])
        in_time = now <= (command["period"] - 1) * period_length
        if command["period"] > period and in_time and math.dist(command["waypoints"][0], position) < 0.001:
            period, route = command["period"], command["waypoints"][1:]
    while route and math.dist(route[0], position) < 1e-6:
        route.pop(0)
    if wake["step"]:
        telemetry = {"position": position, "destination": route[-1] if route else position, "period": period}
        publish.append({"topic": "telemetry", "payload": msgpack.packb(telemetry)})
    if route and 0 <= now - (period - 1) * period_length < timing["flight"]:
        share = min(stride / math.dist(route[0], position), 1)
        position = [here + share * (there - here) for here, there in zip(position, route[0], strict=True)]
    send("Answer", now=now, subscribe=["commands"] if wake["start"] else [], publish=publish, position=position)
