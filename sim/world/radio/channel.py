"""The channel: 3GPP TR 36.777 UMa-AV path loss, with Rician fading in sight and Rayleigh out of sight."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from skycell.sim.basics.arrays import Floats
from skycell.sim.basics.errors import InputError

if TYPE_CHECKING:
    from skycell.sim.scenario.world_keys import Radio

FARTHEST = 1e6  # metres; beyond any area


def path_loss(distance: ArrayLike, altitude: ArrayLike, frequency_ghz: float, in_sight: ArrayLike) -> Floats:
    """In dB, at a 3D distance in metres."""
    decades = np.log10(distance)
    clear = 28 + 22 * decades + 20 * np.log10(frequency_ghz)
    blocked = -17.5 + (46 - 7 * np.log10(altitude)) * decades + 20 * np.log10(40 * np.pi * frequency_ghz / 3)
    loss: Floats = np.where(in_sight, clear, blocked)
    return loss


def free_space_gain(metres: Any, carrier_ghz: float) -> Any:
    return -20 * np.log10(4 * np.pi * metres * carrier_ghz / 0.299792458)


def rayleigh_margin(outage: float) -> float:
    """The dB above the required SNR with which Rayleigh fading takes a link below it only this often."""
    return -10 * math.log10(-math.log1p(-outage))


@dataclass(frozen=True)
class Channel:
    radio: "Radio"
    altitude: float
    ground_height: float

    def outage(self, ground_distance: ArrayLike, in_sight: ArrayLike) -> Floats:
        """The probability that fading takes the SNR below the required one."""
        from scipy.special import chndtr  # slow to import, and most runs need it only in the launcher

        radio, rise = self.radio, self.altitude - self.ground_height
        distance = np.maximum(np.hypot(ground_distance, rise), 1e-9)  # a node may ride on the UAV that it hears
        loss = path_loss(distance, self.altitude, radio.frequency_ghz, in_sight)
        shortfall = 10 ** (np.minimum(radio.snr_db - (radio.power_dbm - loss - radio.noise_dbm), 60) / 10)
        horizon, overhead = radio.rician_k_db
        elevation = np.arctan2(rise, ground_distance) / (np.pi / 2)
        rician_k = 10 ** ((horizon + (overhead - horizon) * elevation) / 10)
        rician = chndtr(2 * (rician_k + 1) * shortfall, 2, 2 * rician_k)
        return np.where(in_sight, rician, -np.expm1(-shortfall))

    def radius(self, in_sight: bool) -> float:
        """The ground distance within which a user is covered, to a micrometre."""
        distances = np.append(0, np.geomspace(0.01, FARTHEST, 400))
        covered = self.outage(distances, in_sight) < self.radio.outage
        if (np.diff(covered.astype(int)) > 0).any():
            raise InputError(
                f"radio.outage = {self.radio.outage:g} covers far users but not near ones, "
                "which the model cannot hold; lower it"
            )
        if covered.all() or not covered.any():
            return FARTHEST * float(covered[0])
        for _ in range(6):
            last = np.count_nonzero(covered) - 1
            distances = np.linspace(distances[last], distances[last + 1], 65)
            covered = self.outage(distances, in_sight) < self.radio.outage
        return round(float(distances[np.count_nonzero(covered) - 1]), 6)

    def warnings(self, longest_link: float, radius: float, key: str) -> list[str]:
        """Where the run goes beyond what TR 36.777 states its formulas for.

        `radius` is the greater of the two, and `key` the setting that allows this altitude.
        """
        found = []
        if not 22.5 < self.altitude <= 100:
            found.append(f"{key}: the UMa-AV path loss is stated for 22.5 to 100 m")
        if not 0.5 <= self.radio.frequency_ghz <= 6:
            found.append(
                f"radio.frequency_ghz = {self.radio.frequency_ghz:g}: the UMa-AV path loss was made for LTE bands "
                "near 2 GHz, and is only extrapolated outside 0.5 to 6 GHz"
            )
        if min(longest_link, radius) > 4000:
            found.append("links longer than 4 km count as covered: the UMa-AV path loss is stated up to 4 km")
        if radius == 0:
            found.append(
                "the radio covers no one, even straight below a UAV; check radio.power_dbm and radio.noise_dbm"
            )
        return found
