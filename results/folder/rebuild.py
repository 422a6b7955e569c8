"""A run folder's other files, made again from its recording."""

import json
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from skycell.protocol.records import CHANNELS, Hearing, Jobs, Turns
from skycell.results.folder.folder import RunFolder
from skycell.results.folder.locks import is_held
from skycell.results.folder.overview import draw_overview
from skycell.results.folder.summary import Summary
from skycell.results.folder.tracks import rows_of
from skycell.results.recording.recording import NAME, Recording
from skycell.results.report.page import write_report

KILLED = {"status": "interrupted", "error": "the run was killed"}
TABULATED = {channel for kind, channel in CHANNELS.items() if kind not in (Turns, Hearing, Jobs)}


def rebuild(folder: Path, say: Callable[[str], object] = print) -> list[str]:
    """Write the report, and whatever else is missing or was left unfinished by a kill.

    The recording may stop before the other files do, so none is replaced by a shorter one. `say` is told what is
    partial. Returns the names of the files that were written.
    """
    recording, live, saved = Recording(folder), is_held(folder / NAME), _saved_summary(folder)
    summary = Summary(recording.world, began=0, version=recording.version)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        with closing(RunFolder(Path(scratch), recording.world)) as draft:
            for record in recording.records(TABULATED):
                summary.add(record)
                draft.add(record)
        figures, ended = summary.as_dict(), saved.get("status", "running") != "running"
        ending = {key: saved[key] for key in ("status", "error")} if ended else KILLED
        if figures["status"] == "running":
            figures["wall"] |= {"startup": None, "run": None}
            figures |= {} if live else ending
            figures |= {key: saved[key] for key in ("code", "inputs") if key in saved}
        notices = [] if live else _partial(folder, figures["steps"], saved.get("steps", 0))
        figures["notices"] += notices
        longer = saved.get("steps", 0) > figures["steps"]
        draft.write_summary(saved | ending | {"notices": [*saved["notices"], *notices]} if longer else figures)
        drawable = figures["steps"] and (figures["deadline"]["periods"] or not recording.world.scenario.has_planner)
        if drawable and not (live or (folder / "overview.png").exists()):
            draw_overview(draft.path, recording.world, figures, folder)
        write_report(draft.path, recording, figures)
        stale = {"report.html"} if live or ended else {"report.html", "summary.json"}
        if not live and _tracked_steps(folder) < _tracked_steps(draft.path):
            stale |= {"tracks.npz", "states.npz"}
        elif _tracked_steps(draft.path) < 0:
            (draft.path / "tracks.npz").unlink()
            (draft.path / "states.npz").unlink(missing_ok=True)
        made = [
            file for file in draft.path.iterdir() if file.name in stale or not (live or (folder / file.name).exists())
        ]
        for notice in notices:
            say(notice)
        return sorted(file.replace(folder / file.name).name for file in made)


def _saved_summary(folder: Path) -> dict[str, Any]:
    """Empty if it is missing or damaged."""
    try:
        saved = dict(json.loads((folder / "summary.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
    return saved if {"status", "error", "steps", "notices"} <= saved.keys() else {}


def _tracked_steps(folder: Path) -> int:
    """The last in tracks.npz, or -1."""
    try:
        return sum(1 for _ in rows_of(folder / "tracks.npz", "uavs")) - 1
    except (OSError, ValueError, KeyError, zipfile.BadZipFile):
        return -1


def _partial(folder: Path, recorded: int, summed: int) -> list[str]:
    listed = (folder / "steps.csv").read_bytes().count(b"\n") - 1 if (folder / "steps.csv").is_file() else recorded
    tracked = max(_tracked_steps(folder), recorded)
    steps = {"steps.csv": listed, "summary.json": max(summed, recorded), "tracks.npz": tracked, "the report": recorded}
    if max(steps.values()) == min(steps.values()):
        return []
    return [
        f"the recording is partial: it has {recorded:,} of the run's {max(steps.values()):,} steps. "
        + ", ".join(f"{name} has {count:,}" for name, count in steps.items())
    ]
