"""A grid of scenarios times a number of paired trials."""

import hashlib
import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from skycell.launch.running.input_files import input_checksums
from skycell.launch.studies.cluster import run_trials
from skycell.launch.studies.files_read import checksum, name_in, path_of
from skycell.launch.studies.findings import Findings
from skycell.launch.studies.packing import pack_bundle
from skycell.results.sweeps.sweeps import Labels, SweepFolder
from skycell.sim.basics.errors import InputError
from skycell.sim.scenario.toml_file import parse_value

MAX_CELLS, MAX_RUNS = 10_000, 10_000_000

Cells = dict[Labels, dict[str, Any]]  # each cell's labels, and its overrides


def make_grid(varied: Sequence[str], fixed: Mapping[str, Any]) -> tuple[list[str], Cells]:
    axes: dict[str, list[str]] = {}
    for text in varied:
        key, _, listed = (part.strip() for part in text.partition("="))
        values = _split_values(listed)
        if not key or not all(values) or len(set(values)) < len(values):
            raise InputError(f"--vary {text}: should be KEY=A,B,C with different values, as in uavs.count=2,5")
        if key == "seed" or key in axes or key in fixed:
            raise InputError(
                f"--vary {key}: " + ("use --trials to vary the seed" if key == "seed" else "it is given twice")
            )
        axes[key] = values
    if math.prod(map(len, axes.values())) > MAX_CELLS:
        raise InputError(f"--vary makes more cells than the limit of {MAX_CELLS:,}")
    grid = itertools.product(*axes.values())
    return list(axes), {labels: {**fixed, **dict(zip(axes, map(parse_value, labels), strict=True))} for labels in grid}


def _split_values(text: str) -> list[str]:
    """At the commas outside brackets and quotes."""
    values, depth, quoted = [""], 0, False
    for character in text:
        if character == '"':
            quoted = not quoted
        elif character in "[{]}" and not quoted:
            depth += 1 if character in "[{" else -1
        if character == "," and not (depth or quoted):
            values.append("")
        else:
            values[-1] += character
    return [" ".join(value.split()) for value in values]


class Sweep:
    """Making one checks every cell and the folder. Trial k has the scenario's seed plus k, in every cell."""

    def __init__(
        self,
        scenario: str,
        keys: Sequence[str],
        cells: Cells,
        trials: int,
        out: Path,
        local: bool = True,
        workers: int | None = None,
    ) -> None:
        if trials * len(cells) > MAX_RUNS:
            raise InputError(f"--trials {trials} makes more runs than the limit of {MAX_RUNS:,}")
        self.labels, self._trials = list(cells), trials
        self.bundle = pack_bundle(scenario, cells.values(), local, workers, keys)
        self.folder = SweepFolder(out, keys, self.bundle.fingerprint)
        self._done = {labels: bytearray(trials) for labels in cells}
        try:
            self._note_done(out)
            self._check_files(out)
            self.folder.describe(self.bundle.scenarios, input_checksums(self.bundle.scenarios))
        except InputError:
            self.folder.close()
            raise
        self.left = sum(done.count(False) for done in self._done.values())

    def _note_done(self, out: Path) -> None:
        for labels, row in self.folder.rows():
            if labels not in self._done:
                raise InputError(
                    f"{out} holds a different sweep, with the values {', '.join(labels)}; choose another folder"
                )
            if int(row["trial"]) < self._trials:
                self._done[labels][int(row["trial"])] = True

    def _check_files(self, out: Path) -> None:
        """The fingerprint covers what loading the plug-ins runs. These are the other files that they use."""
        folders = self.bundle.code_folders
        for name, stored in self.folder.files.items():
            if checksum(path_of(folders, name)) != stored:
                changed = f"{path_of(folders, name)} has changed"
                raise InputError(f"{out} holds a different sweep: {changed}; restore it, or choose another folder")
        code = self.bundle.code.items()
        self.folder.note_files({name_in(folders, Path(path)): hashlib.sha256(data).hexdigest() for path, data in code})

    def run(self, client: Any, console: Console) -> None:
        """Trial by trial, so that an interrupted sweep is still paired."""
        total, name = self._trials * len(self.labels), self.folder.path.name
        runs = (
            (cell, trial)
            for trial in range(self._trials)
            for cell, labels in enumerate(self.labels)
            if not self._done[labels][trial]
        )
        columns = *Progress.get_default_columns()[1:], MofNCompleteColumn()
        with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
            task = progress.add_task("", total=total, completed=total - self.left)
            for cell, trial, result in run_trials(client, self.bundle, runs):
                self.folder.note_files(result.get("files", {}))
                self.folder.keep_logs(f"cell{cell}-seed{result['seed']}", result.get("logs", {}))
                self.folder.add(self.labels[cell], trial, result)
                self.left -= 1
                progress.advance(task)
                if not console.is_terminal and self.left % max(total // 10, 10) == 0:
                    console.print(f"{name}: {total - self.left} of {total} runs")

    def findings(self) -> Findings:
        return Findings(self.folder, self.labels)
