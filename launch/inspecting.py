"""The facts that `skycell inspect` prints."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from skycell.launch.job import find_scenario
from skycell.sim.files.buildings import read_city
from skycell.sim.files.scenario import load_scenario


def city_facts(file: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    scenario = load_scenario(find_scenario("paper"), overrides)
    survey = read_city(file, scenario.city, scenario.area)
    return {
        "buildings": survey.buildings,
        "tallest": float(survey.city.heights.max()),
        "footprint_area": round(survey.city.footprint.area, 2),
        "size": list(survey.city.size),
        "repaired": survey.repaired,
        "from_levels": survey.from_levels,
        "defaulted": survey.defaulted,
        "skipped": survey.skipped,
        "warnings": list(survey.warnings),
    }


def show(facts: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    for name, value in facts.items():
        for line in value if name == "warnings" else [value]:
            print(f"{name:<16}{line}")
