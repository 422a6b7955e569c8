"""The scenario's [expect] table, held against a run's figures."""

import math
from typing import Any

from skycell.sim.scenario.keys import Expect


def check_expectations(expect: Expect, summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Nothing holds in a run that did not finish, nor where there was nothing to measure."""
    deadline, periods = summary["deadline"], summary["deadline"]["periods"]
    shares = {key: deadline[key] / periods if periods else None for key in ("met", "on_time")}
    checks = {
        key: {"least": least, "reached": share}
        for key, share in {"coverage": summary["coverage"]["actual"], **shares}.items()
        if (least := getattr(expect, key)) is not None
    }
    for name, (least, most) in (expect.metrics or {}).items():
        ends = {"least": least if least > -math.inf else None, "most": most if most < math.inf else None}  # for JSON
        checks[f"metrics.{name}"] = ends | {"reached": summary["metrics"].get(name, {}).get("mean")}
    if expect.misses_in_a_row is not None:
        reached = deadline["misses_in_a_row"] if periods else None
        checks["misses_in_a_row"] = {"least": 0, "most": expect.misses_in_a_row, "reached": reached}
    for name, least in (expect.tasks or {}).items():
        task = summary["tasks"].get(name)
        checks[f"tasks.{name}"] = {
            "least": least,
            "reached": task["met"] / task["released"] if task and task["released"] else None,
        }
    if expect.errors is not None:
        checks["errors"] = {"least": 0, "most": expect.errors, "reached": deadline["errors"] if periods else None}
    if expect.refused is not None or (checks and deadline["refused"]):
        checks["refused"] = {"least": 0, "most": expect.refused or 0, "reached": deadline["refused"]}
    return {key: check | {"held": summary["status"] == "finished" and _within(check)} for key, check in checks.items()}


def describe_check(key: str, check: dict[str, Any]) -> str:
    reached, outcome = check["reached"], "held" if check["held"] else "FAILED"
    if key == "refused":
        return f"expect.refused = {check['most']} {outcome}: {reached} plans were refused"
    if key == "errors":
        found = "there was nothing to measure" if reached is None else f"the solver failed in {reached} periods"
        return f"expect.errors = {check['most']} {outcome}: {found}"
    if key == "misses_in_a_row":
        return f"expect.{key} = {check['most']} {outcome}: {reached or 0} periods in a row were not on time"
    if key.startswith("tasks.") and reached is None:
        return f"expect.{key} = {check['least']:g} {outcome}: no timer with a deadline ran under that name"
    if key.startswith("metrics."):
        found = "no node recorded a metric by that name" if reached is None else f"its mean was {reached:.6g}"
        return f"expect.{key} = [{_ends(check)[0]:g}, {_ends(check)[1]:g}] {outcome}: {found}"
    found = "there was nothing to measure" if reached is None else f"reached {reached:.1%}"
    return f"expect.{key} = {check['least']:g} {outcome}: {found}"


def _within(check: dict[str, Any]) -> bool:
    least, most = _ends(check)
    return check["reached"] is not None and least - 1e-12 * abs(least) <= check["reached"] <= most + 1e-12 * abs(most)


def _ends(check: dict[str, Any]) -> tuple[float, float]:
    least, most = check["least"], check.get("most")
    return -math.inf if least is None else least, math.inf if most is None else most
