"""The scenario's [expect] table, held against a run's figures."""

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
    if expect.refused is not None or (checks and deadline["refused"]):
        checks["refused"] = {"least": 0, "most": expect.refused or 0, "reached": deadline["refused"]}
    return {key: check | {"held": summary["status"] == "finished" and _within(check)} for key, check in checks.items()}


def describe_check(key: str, check: dict[str, Any]) -> str:
    reached, outcome = check["reached"], "held" if check["held"] else "FAILED"
    if key == "refused":
        return f"expect.refused = {check['most']} {outcome}: {reached} plans were refused"
    found = "there was nothing to measure" if reached is None else f"reached {reached:.1%}"
    return f"expect.{key} = {check['least']:g} {outcome}: {found}"


def _within(check: dict[str, Any]) -> bool:
    reached = check["reached"]
    return reached is not None and bool(check["least"] - 1e-12 <= reached <= check.get("most", reached) + 1e-12)
