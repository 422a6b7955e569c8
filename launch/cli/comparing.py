"""`skycell compare`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from skycell.launch.cli.shared import AsJson, app
from skycell.launch.printable import printable

MOST_LINES = 40  # of each kind of difference; --json has all


@app.command()
def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="A run folder, or a sweep.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="Another of the same kind.")],
    as_json: AsJson = False,
) -> None:
    """Say how two runs, or two sweeps, differ. Exits with 0 even if they do."""
    from skycell.results import comparison
    from skycell.results.result import load

    found = comparison.compare(load(first), load(second))
    if as_json:
        print(json.dumps(found, indent=2, default=str))
        return
    for line in _of_runs(found) if found["kind"] == "runs" else _of_sweeps(found):
        print(printable(line))
    for note in found["notes"]:
        print(printable(f"note: {note}"))


def _of_runs(found: dict[str, Any]) -> Iterator[str]:
    for kind in ("settings", "code", "figures"):
        yield f"{kind}:" if found[kind] else f"{kind}: the same"
        for key, (one, other) in list(found[kind].items())[:MOST_LINES]:
            numbers = kind == "figures" and all(type(value) in (int, float) for value in (one, other))
            yield f"  {key}: {_show(one)} -> {_show(other)}" + (f" ({other - one:+.4g})" if numbers else "")
        if len(found[kind]) > MOST_LINES:
            yield f"  and {len(found[kind]) - MOST_LINES:,} more, which --json shows"
    parting = found["parting"]
    yield "They part ways at {time:g} s: {what}.".format(**parting) if parting else "They never part ways."


def _of_sweeps(found: dict[str, Any]) -> Iterator[str]:
    yield "B less A, paired by seed, with 95% intervals. A * marks one that leaves out zero."
    for cell in found["cells"]:
        yield f"{', '.join(map(' = '.join, cell['cell'].items())) or 'the scenario'}: {cell['pairs']} pairs"
        moved = {measure: it for measure, it in cell["differences"].items() if it["mean"] or any(it["interval"] or ())}
        for measure, it in moved.items():
            low, high = it["interval"] or (0, 0)
            interval = f"{low:+.4g} to {high:+.4g}" if it["interval"] else "one pair gives no interval"
            fewer = f", of {it['pairs']} pairs" * (it["pairs"] < cell["pairs"])
            yield f"  {measure}: {it['mean']:+.4g} ({interval}{fewer}){' *' * (low * high > 0)}"
        if cell["pairs"] and not moved:
            yield "  no figure differs"


def _show(value: Any) -> str:
    return "unset" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)[:70]
