import pytest
from support import simulate, skycell

from skycell.launch import InputError, RunFailed, load, run
from skycell.nodes import Node, Uav, calls, param

BARE = {"nodes.planner": "none", "uavs.count": 1, "users.count": 1, "city.blocks": 0, "time.duration": 10}


class Server(Uav):
    cost = param(0.0)

    def on_start(self):
        self.serve("halve", self.halve)

    def halve(self, message):
        self.metric("served", 1)
        self.spend(self.cost)
        return object() if message.data == "junk" else message.data / 2

    def on_message(self, message):
        raise AssertionError("a call is no message")


class Caller(Node):
    data = param(None)
    count = param(1)
    terms = param({})
    cancel_after = param(1000.0)

    def on_start(self):
        self.after(max(-self.now, 0), self.ask)

    def ask(self):
        for _ in range(self.count):
            call = self.call("halve", self.data or 8, **{"to": "uav0", "then": self.hear} | self.terms)
        self.after(self.cancel_after, call.cancel)

    def hear(self, reply):
        print(round(self.now, 6), reply.ok, reply.data, reply.tries, reply.error)


KEYS = BARE | {"nodes.uav": Server, "nodes.extra.caller": Caller, "nodes.services": ["halve"], "links.halve.delay": 0.1}
CRASH = {"node": "uav0", "kind": "crash", "at": 0.5}


@pytest.mark.parametrize(
    ("keys", "heard", "served"),
    [
        ({}, "0.2 True 4.0 1 None", 1),
        ({"params.cost": 1}, "1.2 True 4.0 1 None", 1),
        ({"params.terms": {"timeout": 0.2}}, "0.2 True 4.0 1 None", 1),
        ({"params.terms": {"timeout": 0.06, "retries": 5}}, "0.2 True 4.0 4 None", 1),
        ({"params.terms": {"timeout": 0.06, "retries": 1}}, "0.12 False None 2 timeout", 1),
        ({"links.halve.loss": 1}, "5.0 False None 1 timeout", 0),
        ({"params.cost": 1, "faults": [CRASH]}, "5.0 False None 1 timeout", 1),
        (
            {"faults": [CRASH | {"at": 0, "until": 1}], "params.terms": {"timeout": 2, "retries": 1}},
            "2.2 True 4.0 2 None",
            1,
        ),
        ({"params.terms": {"to": "reporter0"}}, "0.2 False None 1 reporter0 does not serve halve", 0),
        (
            {"params.data": "junk"},
            "0.2 False None 1 TypeError: this cannot be sent on halve: msgpack cannot carry a object",
            1,
        ),
        ({"params.cancel_after": 0.15, "params.terms": {"timeout": 0.16, "retries": 9}}, "", 1),
        # The reply to the call from before the crash is not taken for that of the new one.
        ({"faults": [{"node": "caller", "kind": "crash", "at": 0.05, "until": 0.15}]}, "0.35 True 4.0 1 None", 2),
    ],
)
def test_a_call_ends_once_and_is_served_at_most_once(tmp_path, keys, heard, served):
    folder = simulate(tmp_path, KEYS | keys)
    assert (folder.log("caller").strip(), folder.summary["metrics"].get("served", {"count": 0})["count"]) == (
        heard,
        served,
    )


def test_a_handlers_error_is_a_reply_and_is_shown_and_counted(tmp_path):
    folder = simulate(tmp_path, KEYS | {"params.data": "text", "params.count": 3})
    assert folder.log("caller").count("False None 1 TypeError: unsupported operand") == 3
    counts = {"made": 3, "answered": 0, "failed": 3, "timed_out": 0, "cancelled": 0, "raised": 3}
    (notice,) = folder.summary["notices"]
    assert (folder.summary["calls"], "Traceback" in notice, "in halve" in notice) == ({"halve": counts}, True, True)


def test_a_timer_that_a_handler_was_refused_leaves_nothing_behind(tmp_path):
    class Careless(Server):
        def halve(self, message):
            self.every(1, None, deadline=0.5, name="tick")

    folder = simulate(tmp_path, KEYS | {"nodes.uav": Careless})
    assert "False None 1 TypeError: a callback must be a function" in folder.log("caller")
    assert not folder.summary.get("tasks")


@pytest.mark.parametrize(("loss", "retries"), [(0.3, 0), (0.5, 2), (0.7, 4)])
def test_the_share_of_answered_calls_follows_the_closed_form(loss, retries):
    keys = {"links.halve": {"delay": 0.1, "jitter": 0.02, "loss": loss}, "params.count": 2000}
    summary = run("paper", KEYS | keys | {"params.terms": {"timeout": 1, "retries": retries}}, inline=True).summary
    counts = summary["calls"]["halve"]
    assert counts["answered"] / 2000 == pytest.approx(1 - (1 - (1 - loss) ** 2) ** (retries + 1), abs=0.03)
    assert summary["metrics"]["served"]["count"] / 2000 == pytest.approx(1 - loss ** (retries + 1), abs=0.03)
    assert counts["answered"] + counts["timed_out"] == counts["made"] == 2000


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"nodes.services": ["half"], "links": {}}, "unknown service 'halve'; did you mean half.*nodes.services"),
        ({"params.terms": {"to": "uav9"}}, "unknown node 'uav9'"),
        ({"params.terms": {"timeout": float("inf")}}, "timeout needs a finite number"),
        ({"params.terms": {"timeout": 0}}, "timeout must be at least"),
        ({"params.terms": {"retries": -1}}, "retries must be a whole number"),
        ({"params.count": calls.MAX_CALLS + 1}, "10,000 calls are under way"),
    ],
)
def test_a_bad_call_is_refused_by_name(keys, complaint):
    with pytest.raises(RunFailed, match=complaint):
        run("paper", KEYS | keys, inline=True)


def test_a_service_cannot_have_a_topics_name():
    with pytest.raises(InputError, match="halve is the name of a topic"):
        run("paper", KEYS | {"nodes.topics": ["halve"]})


def test_the_auction_gives_one_result_in_processes_in_a_sweep_and_in_a_replay(tmp_path):
    summary = run("auction", inline=True).summary
    assert [check["held"] for check in summary["expect"].values()] == [True, True]
    assert summary["calls"]["bid"]["timed_out"] >= 8  # at least those to the UAV that has crashed
    done = skycell("run", "auction", "--out", "apart", cwd=tmp_path)
    assert (done.returncode, "answered" in done.stdout) == (0, True)
    assert [load(tmp_path / "apart").summary[key] for key in ("digest", "calls")] == [
        summary["digest"],
        summary["calls"],
    ]
    assert skycell("replay", "apart", cwd=tmp_path).returncode == 0
    skycell("sweep", "auction", "--trials", 1, "--out", "sweep", cwd=tmp_path)
    (row,) = load(tmp_path / "sweep").table("results").to_dict("records")
    assert (row["digest"], row["calls.bid.answered"]) == (summary["digest"], summary["calls"]["bid"]["answered"] / 160)


class SlowCaller(Caller):
    def ask(self):
        super().ask()
        self.spend(0.6)


@pytest.mark.parametrize(("loss", "heard"), [(0, "0.8 True 4.0 1 None"), (1, "1.1 False None 1 timeout")])
def test_a_timeout_begins_when_the_request_leaves(tmp_path, loss, heard):
    keys = {"nodes.extra.caller": SlowCaller, "params.terms": {"timeout": 0.5}, "links.halve.loss": loss}
    assert simulate(tmp_path, KEYS | keys).log("caller").strip() == heard


@pytest.mark.parametrize("delay", [0, 0.1])
def test_a_burst_of_calls_is_no_endless_exchange(delay):
    keys = {"params.count": 1200, "links.halve.delay": delay, "compute.uav.scheduler": "priority"}
    assert run("paper", KEYS | keys, inline=True).summary["calls"]["halve"]["answered"] == 1200


class EarlyCaller(Node):
    def __init__(self):
        self.call("halve", 8, to="uav0")


def test_a_call_before_the_start_is_refused():
    with pytest.raises(RunFailed, match="halve was called before the node had started"):
        run("paper", KEYS | {"nodes.extra.caller": EarlyCaller}, inline=True)


def test_a_reporter_in_its_own_process_says_that_it_does_not_serve():
    assert run("paper", KEYS | {"params.terms": {"to": "reporter0"}}).summary["calls"]["halve"]["failed"] == 1
