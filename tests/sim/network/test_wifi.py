"""The media through real nodes, against ns-3.37's figures for 802.11a and against closed forms."""

import math

import pytest
from radios import load, ring
from support import simulate


def megabits(summary):
    return summary["links"]["data"]["delivered"] * 8000 / summary["steps"] / 0.5 / 1e6


def delivered(summary, topic="data"):
    count = summary["links"][topic]
    return count["delivered"] / (count["delivered"] + count["lost"])


@pytest.mark.parametrize(
    ("rate", "senders", "expected"),
    [
        (6, 1, 5.10),
        (6, 2, 4.90),
        (6, 5, 4.49),
        (6, 10, 4.16),
        (6, 20, 3.79),
        (6, 50, 3.20),
        (54, 1, 24.89),
        (54, 5, 24.93),
        (54, 20, 21.99),
    ],
)
def test_saturated_throughput(rate, senders, expected):
    seconds = 5 if rate == 6 else 2
    backlog = round(125 * expected * seconds * min(1.1, (1.4 if senders < 10 else 2.2) / senders))
    summary = load(ring(senders), seconds, {"rate": rate * 1e6}, {"backlog": backlog})
    assert megabits(summary) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(("rate", "seconds", "delay", "broadcast"), [(10, 10, 0.402, 0.997), (70, 20, 1.05, 0.953)])
def test_twenty_poisson_senders(rate, seconds, delay, broadcast):
    unicast = load(ring(20), seconds, {}, {"size": 200, "rate": rate})
    assert (delivered(unicast), 1000 * unicast["metrics"]["delay"]["mean"]) == (1, pytest.approx(delay, rel=0.1))
    assert delivered(load(ring(20), 5, {}, {"size": 200, "rate": rate, "to": ""})) == pytest.approx(
        broadcast, abs=0.015
    )


def test_a_chain_of_three_hops():
    summary = load([[30, 300, 1]], 5, {"routing": "shortest"}, {"backlog": 1500}, relays=[[120, 300, 1], [210, 300, 1]])
    assert (megabits(summary), summary["links"]["data"]["hops"]) == (pytest.approx(1.69, rel=0.03), 3)


def test_two_hidden_senders():
    summary = load([[220, 300, 1], [380, 300, 1]], 150, {}, {"rate": 50})
    assert delivered(summary) == pytest.approx(0.968, abs=0.015)
    assert 1000 * summary["metrics"]["delay"]["mean"] == pytest.approx(4.45, rel=0.1)


def test_one_packet_takes_difs_and_its_frame():
    summary = load(ring(1), 1, {}, {"backlog": 1})
    assert summary["metrics"]["delay"]["mean"] == pytest.approx((34 + 1408) * 1e-6)
    assert summary["media"]["air"]["busy"] == pytest.approx((1408 + 44) * 1e-6)


@pytest.mark.parametrize(("access", "exposure"), [("aloha", 2), ("slotted-aloha", 1)])
@pytest.mark.parametrize("offered", [0.5, 1])
def test_aloha(access, exposure, offered):
    medium = {"access": access, "rate": 8e6} | ({"slot": 0.001} if exposure == 1 else {})
    summary = load(ring(50), 6 / offered, medium, {"rate": 1000 * offered / 50})
    assert megabits(summary) / 8 == pytest.approx(offered * math.exp(-exposure * offered), abs=0.018)
    assert summary["media"]["air"]["collisions"] == summary["links"]["data"]["lost_by"]["collision"]


def test_users_reports_follow_alohas_closed_form_too(tmp_path):
    keys = {"users.count": 2000, "media.air": {"access": "aloha", "rate": 256 * 4000, "range": 2000}}
    summary = simulate(tmp_path, keys | {"links.reports.medium": "air", "positions.planner": "uav0"}).summary
    assert delivered(summary, "reports") == pytest.approx(math.exp(-1), abs=0.02)
    assert summary["media"]["air"]["busy"] == pytest.approx(1 - math.exp(-0.5), abs=0.01)


def test_offsets_that_change_at_each_step_give_the_age_of_independent_losses(tmp_path):
    """Each gap is a geometric number of steps, plus the difference of two offsets, whose variance is 1/6."""
    medium = {"access": "aloha", "rate": 256 * 1000, "range": 2000, "keep_offset": 1}
    keys = {"users.count": 200, "media.air": medium, "links.reports.medium": "air", "positions.planner": "uav0"}
    share, age = math.exp(-0.4), simulate(tmp_path, keys).summary["links"]["reports"]["age"]
    assert age["mean"] == pytest.approx(0.5 + (2 - share) / (2 * share) + share / 12, rel=0.04)


def test_tdma_gives_each_sender_one_slot_in_turn():
    summary = load(ring(4), 1, {"access": "tdma"}, {"backlog": 200})
    assert (summary["links"]["data"]["delivered"], summary["media"]["air"]["collisions"]) == (499, 0)
    assert summary["links"]["data"]["in_flight"] == 301
