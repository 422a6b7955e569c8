"""How two runs, or two sweeps, differ."""

import hashlib
import tomllib
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from skycell.protocol.records import FIRST_VERSION
from skycell.results.comparison.differences import differences
from skycell.results.comparison.partings import parting_in_recordings, parting_in_tables
from skycell.results.comparison.sweep_comparison import compare_sweeps
from skycell.results.folder.tracks import rows_of
from skycell.results.recording.recording import NAME, Recording
from skycell.results.tables.result import Result
from skycell.sim.basics.errors import InputError
from skycell.sim.world.stored_world import pack_world

NO_FIGURES = ("format", "skycell", "code", "inputs", "processes", "notices", "wall", "crs")


def compare(first: Result, second: Result) -> dict[str, Any]:
    """`unknown` names the kinds of difference that could not be looked for in full, and `notes` say why."""
    if first.is_sweep != second.is_sweep:
        raise InputError("one of the two is a run and the other a sweep; give two of one kind")
    if first.is_sweep:
        return {"kind": "sweeps"} | compare_sweeps(first, second)
    runs = _Run(first), _Run(second)
    gaps = {
        "code": [gap for run in runs for gap in run.unknown_code()],
        "inputs": [],
        "parting": [gap for run in runs for gap in run.missing_tables()],
    }
    inputs = [run.summary.get("inputs") for run in runs]
    if None in inputs:
        inputs = [run.recorded_inputs() for run in runs]
        gaps["inputs"] = [
            f"{run.folder} has no recording, and one of the two has no checksums, so input files are not compared"
            for run, found in zip(runs, inputs, strict=True)
            if found is None
        ]
    measured = any(run.measured for run in runs)
    parting = parting_in_tables(runs[0].folder, runs[1].folder, [run.settings["time"] for run in runs], measured)
    if parting is None and not measured and runs[0].recording and runs[1].recording:
        parting = parting_in_recordings(runs[0].recording, runs[1].recording)
    elif parting is None:
        cause = "computing times were measured" if measured else "one of the two has no recording"
        gaps["parting"].append(f"{cause}, so single messages and jobs are not compared")
    notes = [note for run in runs for note in run.caveats] + [note for found in gaps.values() for note in found]
    return {
        "kind": "runs",
        "settings": differences(*(run.settings for run in runs)),
        "code": differences(*(run.code for run in runs)),
        "inputs": {} if gaps["inputs"] else differences(*(found or {} for found in inputs)),
        "figures": differences(*(run.figures for run in runs)),
        "parting": parting and parting._asdict(),
        "unknown": [kind for kind, found in gaps.items() if found],
        "notes": list(dict.fromkeys(notes)),
    }


class _Run:
    def __init__(self, result: Result) -> None:
        assert result.folder is not None
        self.folder, self.summary = result.folder, result.summary
        try:
            self.settings = tomllib.loads((self.folder / "scenario.toml").read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read the scenario.toml of {self.folder}: {error}") from None
        self.code = {"skycell": self.summary.get("skycell", FIRST_VERSION), **(self.summary.get("code") or {})}
        self.figures = {key: value for key, value in self.summary.items() if key not in NO_FIGURES and value != {}}
        self.caveats: list[str] = []
        if self.summary["status"] != "finished":
            self.caveats.append(f"{self.folder} is {self.summary['status']}, so its figures are of a part of the run")

    @cached_property
    def recording(self) -> Recording | None:
        try:
            return Recording(self.folder) if (self.folder / NAME).is_file() else None
        except InputError as error:
            self.caveats.append(str(error))
            return None

    @property
    def measured(self) -> bool:
        planned = self.settings["nodes"].get("planner") != "none"
        times = [keys.get("time") for keys in self.settings.get("compute", {}).values()]
        return "measured" in times or (planned and self.settings["planner"]["compute_time"] == "measured")

    def unknown_code(self) -> list[str]:
        if self.summary.get("code") is None:
            return [f"{self.folder} does not say what code it ran, so its plug-ins are not compared"]
        remote = [name for name, checksum in self.code.items() if checksum == "remote"]
        return [f"{name} ran on another host, so its code is not compared" for name in remote]

    def missing_tables(self) -> list[str]:
        missing = [name for name in ("steps.csv", "plans.csv") if not (self.folder / name).is_file()]
        try:
            steps = sum(1 for _ in rows_of(self.folder / "tracks.npz", "uavs")) - 1
        except (OSError, KeyError, ValueError, zipfile.BadZipFile):
            steps = -1
        missing += ["tracks.npz"] * (steps < self.summary["steps"])
        missing += [NAME] * (self.settings.get("record") == "compact" and self.recording is None)
        return [f"{self.folder} lacks all or part of {name}, so the two may part ways unseen" for name in missing]

    def recorded_inputs(self) -> dict[str, str] | None:
        """For a run without checksums of its files: those of what was read from each, by the file's name."""
        if self.recording is None:
            return None
        scenario, opening = self.recording.world.scenario, pack_world(self.recording.world)
        files = [keys.file for keys in scenario.no_fly or ()]
        shapes = [repr(replace(zone, at=0, until=0)).encode() for zone in opening.zones]
        # A recording does not say which file gave which zone, unless each gave one.
        zones = [[shape] for shape in shapes] if len(shapes) == len(files) else [shapes] * len(files)
        read: list[tuple[str | None, Sequence[bytes | None]]] = [
            (scenario.city.file, [*opening.outlines, opening.heights]),
            (scenario.users.trace, [opening.trace, repr(opening.user_names).encode()]),
            (scenario.radio.map, [opening.radio_map]),
            (scenario.planner.policy, [opening.policy]),
            *((log.path, [log.delays, log.times, bytes([log.round_trip])]) for log in opening.link_logs),
            *zip(files, zones, strict=True),
        ]
        digests = defaultdict[str, Any](hashlib.sha256)
        for path, parts in read:
            if path is not None:
                digests[Path(path).name].update(b"".join(filter(None, parts)))
        return {name: digest.hexdigest()[:16] for name, digest in digests.items()}
