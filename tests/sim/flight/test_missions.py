"""Landing, depots, the planner's rota, and chosen heights."""

import itertools
import math

import numpy as np
import pytest
import shapely
from flying import fly
from support import SMALL, arguments, awkward_city, moves, simulate, skycell, world_of, write_city

from skycell.launch import InputError, load, run
from skycell.protocol.records import CHANNELS, Duty
from skycell.results.recording.recording import Recording

MODELS = ["point", "multirotor"]
DEPOT = {"position": [300, 250], "pads": 1, "swap_time": 20}
ROTA = {"uavs.count": 4, "uavs.battery_wh": 12, "depots": [DEPOT], "time.duration": 700, "users.count": 20}
ERRANDS = """
class Errands(Uav):
    orders = param([[0.0, ""]])

    def on_start(self):
        for at, name in self.orders:
            self.after(at - self.now, getattr(self, name))
        self.every(1, lambda: self.metric(f"{self.mode}, {self.away}", 1))
"""


def duties(folder):
    return list(Recording(folder.path).records({CHANNELS[Duty]}))


def told(plugin, model, *orders):
    code = ERRANDS.replace('param([[0.0, ""]])', repr(orders))
    return {"nodes.uav": plugin("Errands", code), "uavs.model": model, "time.flight": 10, "time.serving": 190}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("roof", [0, 40])
def test_it_lands_and_takes_off_in_any_phase_and_meanwhile_uses_and_serves_nothing(tmp_path, plugin, model, roof):
    keys = told(plugin, model, (12, "land"), (50, "take_off")) | {"time.duration": 80, "uavs.battery_wh": 10}
    house = write_city(tmp_path / "house.geojson", [(shapely.box(480, 480, 520, 520), {"height": 40})])
    keys |= {"city.file": house, "city.crs": "local", "area.size": [1000, 1000]} if roof else {}
    result = fly(keys | {"wind.speed": 5, "wind.turbulence": model == "multirotor"})
    tracks, coverage = result.table("tracks"), result.table("steps").set_index("time")["coverage_actual"]
    assert tracks["z"][[12, 40, 50, 80]].tolist() == pytest.approx([90, roof, roof, 90], abs=0.3)
    assert np.abs(np.diff(tracks["z"])).max() < 5.3
    assert tracks["charge"][12] > tracks["charge"][40] == tracks["charge"][50] > tracks["charge"][80]
    assert (coverage[12.0] > 0, coverage[13.0:59.0].max(), coverage[80.0] > 0) == (True, 0, True)
    states = {"flying, None", "landing, landing", "landed, landed", "taking off, taking off"}
    assert states <= result.summary["metrics"].keys()
    assert result.summary["violations"] == result.summary["flight"]["collisions"] == 0


@pytest.mark.parametrize("model", MODELS)
def test_one_that_lands_at_a_depot_is_charged_and_waits_to_be_told(plugin, model):
    depots = [{"position": [503, 500], "charge_w": 400}]
    result = fly(told(plugin, model, (0, "land")) | {"depots": depots, "uavs.battery_wh": 10, "time.duration": 100})
    charge = result.table("tracks")["charge"].to_numpy()
    assert np.diff(charge).max() == pytest.approx(400 / 36_000)
    assert (charge[-1], result.summary["flight"]["recharges"], result.table("tracks")["z"].iloc[-1]) == (1, 1, 0)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("depot", [DEPOT | {"swap_time": 90}, {"position": [300, 250], "pads": 2, "charge_w": 500}])
def test_energy_balances_and_no_pad_holds_two(tmp_path, model, depot):
    folder = simulate(tmp_path, ROTA | {"uavs.model": model, "depots": [depot], "wind.speed": 4})
    flight, charge = folder.summary["flight"], folder.track("charge")
    for number, (uav, spent) in enumerate(folder.summary["energy"].items()):
        assert spent == pytest.approx(flight["charged"][uav] + 12 * 3600 * (1 - charge[-1, number]), abs=1e-6)
    holders, waiting = {}, []
    for duty in duties(folder):
        holders = {pad: uav for pad, uav in holders.items() if uav != duty.uav}
        waiting += [duty.uav] * (duty.state == "queued")
        if duty.state == "recharging":
            assert (holders.setdefault(duty.pad, duty.uav), waiting.pop(0)) == (duty.uav, duty.uav)
            assert duty.pad < depot["pads"]
    assert (flight["flat"], flight["recharges"] >= 5, charge.min() >= 0.1) == (0, True, True)


@pytest.mark.parametrize("more", [{}, {"links.commands.loss": 0.5}, {"uavs.model": "multirotor", "wind.speed": 6}])
def test_the_rota_staggers_a_fleet_and_goes_round_towers_and_zones(tmp_path, more):
    keys = (
        ROTA
        | awkward_city(tmp_path)
        | more
        | {"no_fly": [{"outline": [[195, 100], [205, 100], [205, 400], [195, 400]]}]}
    )
    folder, world = simulate(tmp_path, keys | {"depots": [DEPOT | {"position": [300, 200]}]}), world_of(keys)
    flight = folder.summary["flight"]
    assert (flight["flat"], flight["collisions"], folder.summary["violations"]) == (0, 0, 0)
    assert (flight["on_station"]["min"] >= 2 - ("links.commands.loss" in more), flight["recharges"] >= 8) == (
        True,
        True,
    )
    assert not shapely.intersects(world.airspace.zones[0].outline, moves(folder.track("uavs"))).any()
    reasons = [duty.why for duty in duties(folder) if duty.state == "to depot"]
    assert reasons.count("it was told to") > len(reasons) / 3


def test_a_uav_that_hears_nothing_saves_itself_and_comes_back(tmp_path):
    folder = simulate(tmp_path, ROTA | {"faults": [{"node": "uav1", "kind": "cut", "at": 0}]})
    own = [(duty.state, duty.why) for duty in duties(folder) if duty.uav == "uav1"]
    assert (own[0], own.count((None, "it is back on station")) >= 2) == (("to depot", "its battery is low"), True)
    assert folder.track("charge")[:, 1].min() == pytest.approx(0.11, abs=0.01)


def test_with_its_depot_closed_it_lands_before_it_runs_flat(tmp_path):
    folder = simulate(tmp_path, ROTA | {"no_fly": [{"circle": [300, 250, 45], "at": 10}], "time.duration": 300})
    assert (folder.summary["flight"]["flat"], folder.summary["flight"]["on_station"]["min"]) == (0, 0)
    assert any("had no way to a depot" in notice for notice in folder.summary["notices"])


def test_the_gates_fail_without_a_depot_and_hold_with_one(tmp_path):
    keys = ROTA | {"expect.flat": 0, "expect.on_station": 2, "time.duration": 300}
    runs = [simulate(tmp_path, keys | {"depots": depots}).summary for depots in ([], [DEPOT])]
    assert [[it["expect"][gate]["held"] for gate in ("flat", "on_station")] for it in runs] == [[False] * 2, [True] * 2]
    assert runs[0]["flight"]["flat"] == 4


def test_a_users_planner_sends_the_same_commands(tmp_path, plugin):
    code = """
    class Boss(Node):
        def on_start(self):
            for period, errand in ((1, "recharge"), (2, "return")):
                command = Command(period, [(0, 0, 0)], errand=errand, depot=1)
                self.after(25 * period, lambda command=command: self.publish("commands", command, to="uav1"))
    """
    depots = [DEPOT, DEPOT | {"position": [50, 50]}]
    folder = simulate(tmp_path, ROTA | {"nodes.planner": plugin("Boss", code), "depots": depots, "time.duration": 110})
    states = ["to depot", "landing", "queued", "recharging", "ready", "taking off", None]
    assert [(duty.uav, duty.state) for duty in duties(folder)] == [("uav1", state) for state in states]
    assert math.dist(folder.track("uavs")[-1, 1], (50, 50, 90)) < 10


def test_a_released_plug_ins_own_mode_is_unset_until_it_sets_it(plugin):
    code = """
    class Old(Uav):
        def on_start(self):
            self.metric("unset", not hasattr(self, "mode") and not hasattr(self, "land"))
            self.mode = self.land = 3
    """
    assert fly({"nodes.uav": plugin("Old", code), "uavs.model": "point"}).summary["metrics"]["unset"]["min"] == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"depots.0.position": [700, 10]}, r"depot0 at \[700, 10\] is outside the area"),
        ({"no_fly": [{"circle": [300, 250, 60]}]}, "depot0 at .* is inside a no_fly zone"),
        ({"uavs.battery_wh": 1, "city.blocks": 0}, "uav0 can use 0.9 Wh above its reserve, but .* take 2.18 Wh"),
        ({"depots.0.charge_w": 100}, "either depots.swap_time or depots.charge_w"),
        ({"city.blocks": 304, "city.heights": [95, 95], "depots.0.position": [15, 15]}, "inside a building of 95 m"),
        ({"planner.altitudes": [0.5, 60]}, "planner.altitudes must be above users.height"),
    ],
)
def test_bad_keys_are_refused_with_their_figures(tmp_path, keys, words):
    tower = write_city(tmp_path / "tower.geojson", [(shapely.box(0, 0, 30, 30), {"height": 95})])
    keys = keys | ({"city.file": tower, "city.crs": "local"} if "city.heights" in keys else {})
    with pytest.raises(InputError, match=words):
        world_of(ROTA | keys)


def test_a_zone_over_a_depot_is_held_against_each_uavs_own_altitude():
    keys = ROTA | {"city.blocks": 0, "uavs.count": 2, "uavs.start": [[10, 10], [100, 10]]}
    low = {"uavs.uav0.altitude": 50, "uavs.uav1.altitude": 50, "no_fly": [{"circle": [300, 250, 60], "floor": 70}]}
    assert world_of(keys | low).notices == ()
    with pytest.raises(InputError, match=r"depot0 at .* is inside a no_fly zone"):
        world_of(keys | {"uavs.uav1.altitude": 100, "no_fly": [{"circle": [300, 250, 60], "floor": 95}]})


def test_a_battery_too_small_for_the_far_corner_gets_a_notice():
    assert (
        "the farthest corner and back takes 4.57"
        in world_of(ROTA | {"uavs.battery_wh": 4, "city.blocks": 0}).notices[0]
    )


@pytest.mark.parametrize("model", MODELS)
def test_plans_choose_heights_within_the_climb_and_clear_of_buildings(tmp_path, model):
    keys = {"radio.channels": 1, "radio.power_dbm": 0, "uavs.count": 4, "planner.work": 20_000, "uavs.model": model}
    keys |= {"uavs.uav3.altitude_range": [60, 90], "time.duration": 120}
    folder, fixed = (simulate(tmp_path, keys | more) for more in ({"planner.altitudes": [30, 65, 90]}, {}))
    heights = folder.track("uavs")[10::20, :, 2].round()
    assert (set(heights.ravel()) <= {30, 65, 90}, len(set(heights.ravel())) > 1, heights[:, 3].min() > 60) == (
        True,
    ) * 3
    assert max(abs(one - other).max() for one, other in itertools.pairwise(heights)) <= 50
    assert folder.summary["violations"] == folder.summary["flight"]["collisions"] == 0
    assert folder.summary["coverage"]["actual"] > fixed.summary["coverage"]["actual"]


def test_a_mission_has_one_digest_with_faults_links_and_heights(tmp_path):
    keys = ROTA | {"time.duration": 300, "uavs.uav1.model": "multirotor", "planner.altitudes": [65, 90]}
    keys |= {"faults": [{"node": "uav0", "kind": "crash", "at": 100, "until": 130}], "links.commands.delay": 1.5}
    keys |= {
        "planner.connected": "air",
        "media.air": {"range": 400, "routing": "shortest"},
        "positions.planner": [300, 250, 95],
    }
    keys |= {"links.commands.medium": "air", "compute.uav.time": 0.01, "uavs.battery_wh": 8}
    inline = run("paper", SMALL | keys, inline=True).summary
    for words in (["run", "--out", "out"], ["sweep", "--out", "sweep", "--trials", 1]):
        assert (done := skycell(*words, *arguments(keys), cwd=tmp_path)).returncode == 0, done.stderr
    apart, row = load(tmp_path / "out").summary, load(tmp_path / "sweep").table("results").iloc[0]
    assert inline["digest"] == apart["digest"] == row["digest"]
    assert (row["flight.recharges"], row["flight.flat"]) == (apart["flight"]["recharges"], 0) > (2, 0)
    for words in ([], ["--node", "uav2=skycell.nodes:Uav"]):
        assert (done := skycell("replay", "out", *words, cwd=tmp_path)).returncode == 0, done.stdout + done.stderr


ONE = ROTA | {"city.blocks": 0, "uavs.count": 1, "uavs.start": [[290, 110]], "time.duration": 600}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("zone", [{"floor": 20, "ceiling": 60, "at": 10, "until": 330}, {"at": 245, "until": 330}])
def test_it_waits_out_a_zone_over_its_depot_on_the_ground(tmp_path, model, zone):
    folder = simulate(tmp_path, ONE | {"uavs.model": model, "no_fly": [{"circle": [300, 250, 40]} | zone]})
    over = np.linalg.norm(folder.track("uavs")[250:330, 0, :2] - (300, 250), axis=1) < 40
    assert not (over & (folder.track("uavs")[250:330, 0, 2] > 1)).any()
    assert (folder.summary["flight"]["recharges"] >= 1, folder.summary["flight"]["flat"]) == (True, 0)
    assert (folder.summary["violations"], folder.track("uavs")[400:, 0, 2].max()) == (0, pytest.approx(90, abs=0.1))


@pytest.mark.parametrize("model", MODELS)
def test_landing_through_a_zone_is_a_violation(plugin, model):
    keys = told(plugin, model, (0, "land")) | {"no_fly": [{"circle": [500, 500, 40], "ceiling": 60}]}
    assert fly(keys).summary["violations_by_rule"]["no-fly"] >= 1


def test_a_trip_goes_round_a_zone_that_closes_late_in_a_long_detour(plugin):
    wall, late = shapely.box(540, 0, 560, 940), shapely.box(565, 600, 900, 650)
    zones = [{"outline": shapely.get_coordinates(it)[:4].tolist(), "at": at} for it, at in ((wall, 0), (late, 25))]
    keys = {"no_fly": zones, "depots": [DEPOT | {"position": [590, 500]}], "uavs.battery_wh": 30, "time.duration": 120}
    result = fly(told(plugin, "point", (1, "recharge")) | keys)
    assert not shapely.intersects(late, shapely.linestrings(result.table("tracks")[["x", "y"]].to_numpy()))
    assert (result.summary["flight"]["recharges"], result.summary["violations"]) == (1, 0)


@pytest.mark.parametrize("more", [{"links.telemetry.loss": 1}, {"links.commands.loss": 1}])
def test_a_planner_that_is_out_of_touch_leaves_a_uav_to_itself(tmp_path, more):
    assert simulate(tmp_path, ONE | more).summary["flight"]["on_station"]["mean"] > 0.55


def test_a_rota_keeps_its_deadlines_starts_no_trip_before_0_and_has_a_separation(tmp_path):
    assert set(simulate(tmp_path, ONE).verdicts("on_time")) == {1}
    folder = simulate(tmp_path, ROTA | {"uavs.count": 8, "depots.0.swap_time": 90})
    assert (duties(folder)[0].time >= 0, folder.summary["flight"]["separation"] > 0) == (True, True)
