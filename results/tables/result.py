"""A run or a sweep as Python sees it. pandas is loaded only when a table is asked for."""

import html
import json
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skycell.results.folder.summary import COMPACT_FORMAT as SUMMARY_FORMAT
from skycell.results.sweeps.sweeps import FORMAT as SWEEP_FORMAT
from skycell.results.tables.rows import COLUMNS, Rows
from skycell.sim.basics.errors import InputError, suggest

if TYPE_CHECKING:
    from pandas import DataFrame

NEWEST_FORMATS = {"summary.json": SUMMARY_FORMAT, "sweep.json": SWEEP_FORMAT}
UNSHOWN = ("format", "processes", "wall.nodes", "notices", "code", "files", "fingerprint", "settings", "inputs")
MOST_SHOWN = 80


@dataclass(frozen=True)
class Result:
    """A run or a sweep. In a notebook it shows its summary."""

    summary: dict[str, Any]  # as in summary.json; for a sweep, as in sweep.json, with its counts of runs
    folder: Path | None  # where its files are, or None if it wrote none
    _rows: Rows | None = field(default=None, repr=False, compare=False)

    @property
    def is_sweep(self) -> bool:
        """Whether it is a sweep, and not one run."""
        return "fingerprint" in self.summary

    def table(self, name: str) -> "DataFrame":
        """A run's "plans", "steps", "metrics", "tracks", "users", "states" or "packets", or a sweep's "results"."""
        from skycell.results.tables import frames, packets

        names = ["results"] if self.is_sweep else [*COLUMNS, "tracks", "users", "states", "packets"]
        if name not in names:
            raise InputError(
                f"a {'sweep' if self.is_sweep else 'run'} has no table {name!r}; {suggest(str(name), names)}"
            )
        if self._rows is not None and name in COLUMNS:
            return frames.from_rows(name, self._rows.of(name))
        if self._rows is not None and name == "tracks":
            return frames.tracks_from_rows(self._rows)
        if name == "states" and not (self.summary.get("flight") or {}).get("multirotors"):
            raise InputError('only multirotors have states, and this run has none; see the table "tracks"')
        if self._rows is not None and name == "states":
            return frames.states_from_rows(self._rows)
        if self.folder is None:
            raise InputError(f'this run wrote no folder, so it has no {name}; pass out="DIR" to run')
        if self.is_sweep:
            return frames.read_results(self.folder, self.summary["keys"])
        if self.summary["status"] != "finished":
            warnings.warn(f"{self.folder} is {self.summary['status']}, so its {name} stop early", stacklevel=2)
        if name in COLUMNS:
            return frames.read_table(self.folder, name)
        readers = {
            "packets": packets.read_packets,
            "tracks": frames.read_tracks,
            "users": frames.read_users,
            "states": frames.read_states,
        }
        return readers[name](self.folder)

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        figures = [it for it in flatten(self.summary) if it[1] not in (None, []) and not it[0].startswith(UNSHOWN)]
        links = [(key, value) for key, value in figures if key.startswith("links.") and value]
        first = [(key, value) for key, value in figures if not key.startswith("links.")] + links
        cells = [(key, f"{value:.6g}" if isinstance(value, float) else str(value)) for key, value in first[:MOST_SHOWN]]
        rows = "".join(f"<tr><th>{html.escape(key)}</th><td>{html.escape(text)}</td></tr>" for key, text in cells)
        return f"<table><caption>{html.escape(str(self.folder or 'a run'))}</caption>{rows}</table>"


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a run folder or a sweep, of this or any earlier version. Nothing in it is changed."""
    path = Path(folder)
    name = next((name for name in NEWEST_FORMATS if (path / name).is_file()), None)
    if name is None and (path / "run.mcap").is_file():
        raise InputError(f"{path} has no summary.json; make it from the recording with: skycell report {path}")
    if name is None:
        raise InputError(f"{path} is no run folder and no sweep: it has neither summary.json nor sweep.json")
    try:
        summary = json.loads((path / name).read_bytes())
        newer, _ = summary["format"] > NEWEST_FORMATS[name], summary["keys" if name == "sweep.json" else "status"]
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"{path / name} is damaged; copy it again") from None
    if newer:
        raise InputError(f"{path} has format {summary['format']}, from a newer skycell; upgrade to read it")
    if name == "sweep.json":
        from skycell.results.sweeps.sweeps import read_rows

        statuses = [row["status"] for _, row in read_rows(path, summary["keys"])]
        summary |= {"runs": len(statuses), "failed": len(statuses) - statuses.count("finished")}
    return Result(summary, path)


def flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value with its dotted key."""
    for key, value in tree.items():
        yield from flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else [(f"{prefix}{key}", value)]
