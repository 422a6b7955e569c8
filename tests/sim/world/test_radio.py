import numpy as np
import pytest
from support import world_of

from skycell.sim.scenario.world_keys import Radio
from skycell.sim.world.radio.channel import Channel, path_loss


def test_path_loss():
    assert path_loss(1000, 100, 2, [True, False]) == pytest.approx([100.02, 116.96], abs=0.005)


def test_outage():
    assert Channel(Radio(), 90, 1).outage([1000, 300], [True, False]) == pytest.approx([0.023325, 0.056116], abs=1e-6)


@pytest.mark.parametrize(("power", "radii"), [(5, [1821.6, 366.2]), (0, [1112.2, 248.5]), (-80, [0, 0])])
def test_ground_ranges(power, radii):
    assert world_of({"radio.power_dbm": power}).radii[90] == pytest.approx(radii, abs=0.05)


def test_rician_outage_agrees_with_drawn_fading():
    ground, rise = 300, 89
    k = np.exp(np.log(1000) / (np.pi / 2) * np.arctan(rise / ground))
    scatter = np.random.default_rng(0).normal(size=(2, 400_000)) * np.sqrt(0.5 / (k + 1))
    gain = (np.sqrt(k / (k + 1)) + scatter[0]) ** 2 + scatter[1] ** 2
    snr = -15 - (28 + 22 * np.log10(np.hypot(ground, rise)) + 20 * np.log10(2)) + 112 + 10 * np.log10(gain)
    assert Channel(Radio(power_dbm=-15), 90, 1).outage(ground, True) == pytest.approx(np.mean(snr < 3), abs=0.003)


def test_going_beyond_the_formulas_is_said():
    assert world_of().notices == ()
    assert "100 m" in world_of({"uavs.altitude": 120}).notices[0]
    wide = {"area.size": [5000, 500], "radio.power_dbm": 20}
    assert "4 km" in world_of(wide).notices[0]


@pytest.mark.parametrize("key", ["uavs.power_dbm", "uavs.uav1.power_dbm"])
def test_an_own_power_of_0_dbm_is_not_said_to_cover_no_one(key):
    assert "covers no one" in world_of({"radio.power_dbm": -80}).notices[0]
    assert world_of({"radio.power_dbm": -80, key: 0}).notices == ()
