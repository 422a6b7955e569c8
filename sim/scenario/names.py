"""What a node or a topic may be called. A name becomes a file name, and a cell in a table."""

import re

from skycell.sim.basics.errors import InputError

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,39}")
BUILT_IN_NAME = re.compile(r"clock|planner|(uav|reporter)\d+", re.IGNORECASE)


def check_name(key: str, name: str) -> None:
    if not NAME.fullmatch(name):
        raise InputError(f"{key}: {name!r:.60} is no name; use up to 40 letters, digits, - and _")
