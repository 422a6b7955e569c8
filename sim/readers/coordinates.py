"""The units in which a table may give a position."""

import re

import numpy as np

from skycell.sim.readers.headings import Heading

# A heading with one of these words, such as vel_x, names no position.
RATES = "v vel velocity speed acc accel acceleration gyro mag err error accuracy std min max size"
# What stands for one degree, by a heading's word: Google and MAVLink count in 1e-7 degrees, and Garmin in semicircles.
PER_DEGREE = {"e7": 1e7, "e6": 1e6, "e5": 1e5, "microdeg": 1e6, "semicircles": 2**31 / 180, "rad": np.pi / 180}
SCALED = re.compile(r"(e[567]|microdeg|semicircles|(?<![a-z])rad)(?:rees|ians)?\W*$")
METRES = {"m": 1, "metres": 1, "meters": 1, "km": 1000, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048}
COMPASS = {"\u00b0": 1, **{sign + side: 1 - 2 * (side in "sw") for sign in ("", "\u00b0") for side in "nesw"}}


def per_degree(heading: Heading) -> float | None:
    """What stands for one degree under this heading. None if it holds plain degrees."""
    scaled = SCALED.search(heading.text.lower())
    return PER_DEGREE[scaled[1]] if scaled else None
