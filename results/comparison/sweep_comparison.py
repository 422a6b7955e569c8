"""How two sweeps differ: in their settings, and run by run."""

import math
from collections import Counter, defaultdict
from typing import Any

from skycell.results.comparison.differences import differences, same
from skycell.results.sweeps.estimates import Estimate, figures_in
from skycell.results.sweeps.sweeps import read_rows
from skycell.results.tables.result import Result
from skycell.sim.scenario.toml_file import parse_value

Row = dict[str, str]
Cell = tuple[tuple[str, str], ...]  # each varied key with its value, in the order of the keys' names

# For each kind of difference, its key in sweep.json and the first format that has it.
STORED = {"settings": ("settings", 3), "code": ("files", 2), "inputs": ("inputs", 3)}


def compare_sweeps(first: Result, second: Result) -> dict[str, Any]:
    """A difference is the second's figure less the first's, for the seeds that finished in both."""
    found = _compare_setups(first, second)
    runs, cells, notes = [_runs(sweep) for sweep in (first, second)], [], found["notes"]
    for cell in runs[0] | runs[1]:
        name = ", ".join(f"{key} = {label}" for key, label in cell) or "the scenario"
        if cell not in runs[0] or cell not in runs[1]:
            notes.append(f"{name}: only in {(first if cell in runs[0] else second).folder}")
            continue
        one, other = runs[0][cell], runs[1][cell]
        if not one.keys() & other.keys():
            notes.append(f"{name}: the seeds do not pair, so there is no paired difference")
        elif unpaired := len(one.keys() ^ other.keys()):
            notes.append(f"{name}: {unpaired} runs have no run with the same seed in the other sweep, and are left out")
        cells.append({"cell": dict(cell)} | _compare_cell(one, other))
    return found | {"cells": cells}


def _compare_setups(first: Result, second: Result) -> dict[str, Any]:
    """Equal fingerprints vouch for the settings and input files of sweeps that are too old to hold them."""
    sweeps, alike = (first, second), first.summary["fingerprint"] == second.summary["fingerprint"]
    found: dict[str, Any] = {"unknown": [], "notes": []}
    for kind, (key, since) in STORED.items():
        lacking = any(sweep.summary["format"] < since for sweep in sweeps)
        found[kind] = {} if lacking else differences(*(sweep.summary.get(key, {}) for sweep in sweeps))
        if lacking and (kind == "code" or not alike):
            found["unknown"].append(kind)
    if found["unknown"]:
        older = [sweep for sweep in sweeps if sweep.summary["format"] < STORED["settings"][1]]
        found["notes"] += [f"{sweep.folder} holds no settings, until a sweep resumes it" for sweep in older]
    if found["unknown"] and not alike:
        found["notes"].append("their fingerprints differ, so their keys, values or files do")
    found["code"] |= differences(*({"skycell": _versions(sweep)} for sweep in sweeps))
    return found


def _compare_cell(first: dict[int, Row], second: dict[int, Row]) -> dict[str, Any]:
    shared = [(first[seed], second[seed]) for seed in sorted(first.keys() & second.keys())]
    pairs = [rows for rows in shared if not any(map(_failed, rows))]
    estimates = defaultdict[str, Estimate](Estimate)
    only_first, only_second = Counter[str](), Counter[str]()
    for rows in pairs:
        one, other = map(figures_in, rows)
        for measure in one | other:
            if measure in one and measure in other:
                estimates[measure].add(0 if same(one[measure], other[measure]) else other[measure] - one[measure])
            elif measure in one:
                only_first[measure] += 1
            else:
                only_second[measure] += 1
    return {
        "pairs": len(pairs),
        "differences": {measure: _interval(estimate) for measure, estimate in estimates.items()},
        "failed": [sum(map(_failed, runs.values())) for runs in (first, second)],
        "runs": [len(first), len(second)],
        "only": {measure: [only_first[measure], only_second[measure]] for measure in only_first | only_second},
        "digests": sum(one["digest"] != other["digest"] for one, other in pairs),
        "errors": sum(one["error"] != other["error"] for one, other in shared),
    }


def _failed(row: Row) -> bool:
    return row["status"] != "finished"


def _interval(estimate: Estimate) -> dict[str, Any]:
    ends = None if math.isnan(estimate.margin) else [estimate.mean - estimate.margin, estimate.mean + estimate.margin]
    return {"mean": estimate.mean, "interval": ends, "pairs": estimate.count}


def _runs(sweep: Result) -> dict[Cell, dict[int, Row]]:
    """By cell and seed."""
    assert sweep.folder is not None
    runs: dict[Cell, dict[int, Row]] = defaultdict(dict)
    for labels, row in read_rows(sweep.folder, sweep.summary["keys"]):
        runs[tuple(sorted(zip(sweep.summary["keys"], map(_plain, labels), strict=True)))][int(row["seed"])] = row
    return dict(runs)


def _versions(sweep: Result) -> str:
    assert sweep.folder is not None
    return " and ".join(sorted({row["skycell"] for _, row in read_rows(sweep.folder, sweep.summary["keys"])}))


def _plain(label: str) -> str:
    """One spelling for each number, so that 1, 1.0 and 1e0 are one cell."""
    value = parse_value(label)
    return repr(value).removesuffix(".0") if type(value) in (int, float) else label
