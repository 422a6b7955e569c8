"""Steps a second with 8 processes on loopback: skycell, HELICS, mosaik, and a bare pyzmq and msgpack barrier.

pip install helics mosaik
python benchmarks/peers.py [STEPS]

In each peer, six processes send a small value to a seventh at every step, and the eighth keeps time.
"""

import contextlib
import random
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import msgpack
import zmq

SENDERS, VALUE = 6, [512.5, 512.5, 90.0]
ROUNDS = 5  # the peers take turns, and each is given its median
THIS = [sys.executable, __file__]
OWN = Path(__file__).with_name("own_nodes.py").resolve()


def free_port():
    """One below those that the system gives to connections, because HELICS also binds the ports that follow it."""
    for port in random.sample(range(20_000, 30_000, 100), 100):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


def start(*words):
    return subprocess.Popen([*THIS, *map(str, words)], stdout=subprocess.PIPE, text=True)


def bare(steps):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as clock:
        port = clock.bind_to_random_port("tcp://127.0.0.1")
        nodes = [start("bare_node", port, steps) for _ in range(SENDERS + 1)]
        routes = [clock.recv_multipart()[0] for _ in nodes]
        began = time.perf_counter()
        for step in range(steps):
            for route in routes:
                clock.send_multipart([route, msgpack.packb({"now": step})])
            for _ in routes:
                msgpack.unpackb(clock.recv_multipart()[1])
        took = time.perf_counter() - began
    for node in nodes:
        node.communicate()
    return took


def bare_node(port, steps):
    with zmq.Context() as context, context.socket(zmq.DEALER) as line:
        line.connect(f"tcp://127.0.0.1:{port}")
        line.send(b"")
        for _ in range(int(steps)):
            line.send(msgpack.packb({"now": msgpack.unpackb(line.recv())["now"], "position": VALUE}))


def helics(steps):
    import helics as h

    port = free_port()
    broker = h.helicsCreateBroker("zmq", "", f"-f {SENDERS + 1} --port={port} --local --loglevel=error")
    federates = [start("helics_federate", port, steps, index) for index in range(SENDERS + 1)]
    took = max(float(federate.communicate()[0].split()[-1]) for federate in federates)
    h.helicsBrokerWaitForDisconnect(broker, 5000)
    return took


def helics_federate(port, steps, index):
    """The senders also read the receiver's value, or nothing would hold them in step."""
    import helics as h

    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    h.helicsFederateInfoSetCoreInitString(
        info, f"--federates=1 --broker_address=tcp://127.0.0.1:{port} --loglevel=error"
    )
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_PERIOD, 1.0)
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    federate = h.helicsCreateValueFederate(f"node{index}", info)
    output = h.helicsFederateRegisterGlobalPublication(federate, f"value{index}", h.HELICS_DATA_TYPE_RAW, "")
    sources = range(1, SENDERS + 1) if index == "0" else [0]
    inputs = [h.helicsFederateRegisterSubscription(federate, f"value{source}", "") for source in sources]
    h.helicsFederateEnterExecutingMode(federate)
    began = time.perf_counter()
    for step in range(1, int(steps) + 1):
        h.helicsPublicationPublishBytes(output, msgpack.packb(VALUE))
        h.helicsFederateRequestTime(federate, step)
        for source in inputs:
            h.helicsInputGetBytes(source)
    print(time.perf_counter() - began)
    h.helicsFederateDisconnect(federate)


def mosaik(steps):
    import mosaik as m

    command = {"cmd": f"%(python)s {__file__} mosaik_simulator %(addr)s"}
    with m.World(
        {"Node": command}, {"addr": ("127.0.0.1", free_port())}, skip_greetings=True, configure_logging=False
    ) as world:
        receiver, *senders = (world.start("Node").Node() for _ in range(SENDERS + 1))
        for sender in senders:
            world.connect(sender, receiver, "value")
        began = time.perf_counter()
        world.run(until=steps, print_progress=False, shutdown=False)
        return time.perf_counter() - began


def mosaik_simulator(address):
    import mosaik_api_v3 as api

    class Node(api.Simulator):
        def create(self, num, model):
            return [{"eid": "node", "type": model}]

        def step(self, time, inputs, max_advance):
            return time + 1

        def get_data(self, outputs):
            return {"node": {"value": VALUE}}

    sys.argv[1:] = [address, "--log-level=error"]
    api.start_simulation(
        Node({"type": "time-based", "models": {"Node": {"public": True, "params": [], "attrs": ["value"]}}})
    )


def skycell(steps, **own):
    """4 UAVs, 2 reporters, the planner and the clock, with links, scoring and recording on."""
    from skycell.launch import run

    keys = {"uavs.count": 4, "planner.solver": "hold", "time.duration": steps - 20} | own
    with tempfile.TemporaryDirectory() as scratch:
        return run("paper", keys, out=Path(scratch) / "run").summary["wall"]["run"]


def plugged_in(steps):
    return skycell(steps, **{"nodes.uav": f"{OWN}:OwnUav", "nodes.reporter": f"{OWN}:OwnReporter"})


def main(steps="2000"):
    rates = {peer: [] for peer in (bare, skycell, plugged_in, helics, mosaik)}
    for _ in range(ROUNDS):
        for peer, seen in rates.items():
            seen.append(int(steps) / peer(int(steps)))
    for peer, seen in rates.items():
        print(f"{peer.__name__:11}{statistics.median(seen):6.0f} steps a second ({min(seen):.0f} to {max(seen):.0f})")


if __name__ == "__main__":
    roles = {role.__name__: role for role in (bare_node, helics_federate, mosaik_simulator)}
    if sys.argv[1:2] and sys.argv[1] in roles:
        roles[sys.argv[1]](*sys.argv[2:])
    else:
        main(*sys.argv[1:])
