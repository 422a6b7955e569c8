"""A run folder's other files, made again from its recording."""

import json
import tempfile
from contextlib import closing
from pathlib import Path

from skycell.protocol.records import CHANNELS, Hearing, Jobs, Turns
from skycell.results.folder import RunFolder
from skycell.results.locks import is_held
from skycell.results.overview import draw_overview
from skycell.results.recording import NAME, Recording
from skycell.results.report.page import write_report
from skycell.results.summary import Summary


def rebuild(folder: Path) -> list[str]:
    """Write the report, and whatever else is missing or was left unfinished by a kill. Returns the files' names."""
    recording, live = Recording(folder), is_held(folder / NAME)
    summary = Summary(recording.world, began=0, version=recording.version)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        with closing(RunFolder(Path(scratch), recording.world)) as draft:
            for record in recording.records(
                set(CHANNELS.values()) - {CHANNELS[Turns], CHANNELS[Hearing], CHANNELS[Jobs]}
            ):
                summary.add(record)
                draft.add(record)
        figures = summary.as_dict()
        if figures["status"] == "running":
            figures["wall"] |= {"startup": None, "run": None}
            figures |= {} if live else {"status": "interrupted", "error": "the run was killed"}
        draft.write_summary(figures)
        drawable = figures["steps"] and (figures["deadline"]["periods"] or not recording.world.scenario.has_planner)
        if drawable and not (live or (folder / "overview.png").exists()):
            draw_overview(draft.path, recording.world, figures)
        write_report(draft.path, recording, figures)
        stale = {"report.html"} | ({"summary.json", "tracks.npz"} if _unfinished(folder) and not live else set())
        made = [
            file for file in draft.path.iterdir() if file.name in stale or not (live or (folder / file.name).exists())
        ]
        return sorted(file.replace(folder / file.name).name for file in made)


def _unfinished(folder: Path) -> bool:
    try:
        return bool(json.loads((folder / "summary.json").read_bytes())["status"] == "running")
    except (OSError, ValueError, LookupError, TypeError):
        return True
