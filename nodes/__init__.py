"""The classes that nodes are written on.

It may import `planning`, `sim` and `protocol`.
"""

from typing import TYPE_CHECKING

from skycell.lazy import lazy_exports

if TYPE_CHECKING:
    from skycell.nodes.node import Message, Node
    from skycell.nodes.planner.planner import Planner
    from skycell.nodes.reporter import Reporter
    from skycell.nodes.uav import Uav
    from skycell.protocol.topics import Command

__all__ = ["Command", "Message", "Node", "Planner", "Reporter", "Uav"]

_HOMES = {
    "Message": "nodes.node",
    "Node": "nodes.node",
    "Planner": "nodes.planner",
    "Reporter": "nodes.reporter",
    "Uav": "nodes.uav",
    "Command": "protocol.topics",
}
if not TYPE_CHECKING:
    __getattr__ = lazy_exports(__name__, _HOMES)
