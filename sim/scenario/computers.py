"""Each node's computer: how long its callbacks take, and the checks on those keys."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from skycell.sim.basics.errors import InputError, suggest
from skycell.sim.scenario.keys import Scenario, timing_of
from skycell.sim.scenario.roles import roles_of, tables_for


@dataclass(frozen=True)
class Computer:
    time: Any = 0.0  # of each callback, as in the scenario
    slowdown: float = 1.0
    charged: bool = False  # whether [compute] has a table for it
    scheduler: str = "fifo"
    preempt: bool = False

    @cached_property
    def measured(self) -> bool:
        return bool(self.time == "measured")


def computer_of(scenario: Scenario, name: str, roles: Mapping[str, str]) -> Computer:
    """A node's own table wins over its role's. The planner's other work is measured if its solving is."""
    given = scenario.compute or {}
    tables = [given[table] for table in tables_for(name, roles) if table in given]

    def key(field: str, default: Any) -> Any:
        return next((value for keys in reversed(tables) if (value := getattr(keys, field)) is not None), default)

    time, slowdown, scheduler = key("time", None), key("slowdown", 1.0), key("scheduler", "fifo")
    if name == "planner":
        time = "measured" if time is None and scenario.planner.compute_time == "measured" else time
        slowdown *= scenario.planner.slowdown
    return Computer(time or 0.0, slowdown, bool(tables), scheduler, key("preempt", True) and scheduler != "fifo")


def measured_nodes(scenario: Scenario) -> list[str]:
    """Those through which a result can depend on the machine's speed."""
    roles, solving = roles_of(scenario), scenario.planner.compute_time == "measured"
    return [name for name in roles if computer_of(scenario, name, roles).measured or (solving and name == "planner")]


def is_measured(scenario: Scenario) -> bool:
    return bool(measured_nodes(scenario))


def check_computers(scenario: Scenario) -> None:
    roles = roles_of(scenario)
    tables = list(dict.fromkeys(table for name in roles for table in tables_for(name, roles)))
    for table in scenario.compute or {}:
        if table not in tables:
            raise InputError(f"compute.{table} names no node or role of this run; {suggest(table, tables[:30])}")
    for task in scenario.expect.tasks or {}:
        node, _, callback = task.partition(".")
        if node not in roles or not callback:
            raise InputError(f'expect.tasks: {task!r:.60} should be a node and a callback, as in "uav0.control"')


def idle_keys(scenario: Scenario) -> Iterator[str]:
    """Notices about keys that may not do what is meant."""
    planner, roles = scenario.planner, roles_of(scenario)
    if planner.overrun != "cut" and planner.reserve:
        yield 'planner.reserve does nothing without planner.overrun = "cut"'
    if planner.overrun != "cut" and planner.fallback:
        yield 'planner.fallback waits for a slow solver, however late; set planner.overrun = "cut" to send it in time'
    if scenario.expect.fallback is not None and not planner.fallback:
        yield "expect.fallback cannot fail without planner.fallback"
    for table, keys in (scenario.compute or {}).items():
        computers = {name: computer_of(scenario, name, roles) for name in roles if table in tables_for(name, roles)}
        scheduled = any(computer.scheduler != "fifo" for computer in computers.values())
        if keys.preempt and not scheduled:
            yield f'compute.{table}.preempt does nothing without compute.{table}.scheduler = "priority" or "edf"'
        if not ("planner" in computers or keys.scheduler or any(computer.time for computer in computers.values())):
            yield f"compute.{table} has no time, so its callbacks take only what they spend"


def solver_allowance(scenario: Scenario) -> float:
    """The wall seconds that the planner gets on top of the watchdog."""
    if not scenario.has_planner:
        return 0
    keys, slowdown = scenario.planner, computer_of(scenario, "planner", roles_of(scenario)).slowdown
    usual = timing_of(scenario.time).solver_limit(slowdown) if keys.time_limit is None else keys.time_limit
    return max(usual, scenario.time.planning / slowdown) if keys.overrun == "cut" else usual
