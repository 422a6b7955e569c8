"""The keys under [uavs], which a UAV's own table may override.

`uavs` is that table of a scenario, or the plain copy that a node has. So this needs no pydantic.
"""

from typing import Any


def uav_names(uavs: Any) -> list[str]:
    return [f"uav{number}" for number in range(uavs.count)]


def own_value(uavs: Any, name: str, key: str) -> Any:
    """What this UAV's own table says, or None."""
    return getattr(getattr(uavs, name, None), key, None)


def value_for(uavs: Any, name: str, key: str) -> Any:
    """The UAV's own, or else the fleet's. None if neither is set."""
    own = own_value(uavs, name, key)
    return getattr(uavs, key, None) if own is None else own


def is_set(uavs: Any, key: str) -> bool:
    """For the fleet or for any one UAV, if only to 0."""
    return any(value_for(uavs, name, key) is not None for name in uav_names(uavs))
