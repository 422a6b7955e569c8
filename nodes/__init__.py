"""The classes that nodes are written on."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skycell.nodes.node import Message, Node
    from skycell.nodes.planner import Planner
    from skycell.nodes.reporter import Reporter
    from skycell.nodes.uav import Uav
    from skycell.protocol.topics import Command

__all__ = ["Command", "Message", "Node", "Planner", "Reporter", "Uav"]

# Imported on first use, so that a process loads only what it needs.
_HOMES = {
    "Message": "nodes.node",
    "Node": "nodes.node",
    "Planner": "nodes.planner",
    "Reporter": "nodes.reporter",
    "Uav": "nodes.uav",
    "Command": "protocol.topics",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"skycell.{_HOMES[name]}"), name)
