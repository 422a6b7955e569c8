"""Which kind of movement file this is."""

import re
from pathlib import Path

from skycell.sim.readers.formats import refuse_known_format
from skycell.sim.readers.reading import Hints
from skycell.sim.readers.text import TextFile
from skycell.sim.readers.traces.bonnmotion import read_bonnmotion
from skycell.sim.readers.traces.gpx import read_gpx
from skycell.sim.readers.traces.ns2 import read_ns2
from skycell.sim.readers.traces.samples import MAX_BYTES, Samples
from skycell.sim.readers.traces.sumo import read_sumo
from skycell.sim.readers.traces.tabular import read_table_trace

ONLY_NUMBERS = re.compile(r"[\d.,eE+-]+(\s+[\d.,eE+-]*\d[\d.,eE+-]*){2}[\s\d.,eE+-]*")


def read_samples(path: Path, hints: Hints, prefer_degrees: bool) -> Samples:
    """`prefer_degrees` is for a table that has both x and y, and longitude and latitude."""
    file = TextFile(path, MAX_BYTES, hints.encoding)
    kind = hints.format or _detect(file, hints)
    if kind == "table":
        return read_table_trace(file, hints, prefer_degrees)
    if kind.startswith("bonnmotion"):
        return read_bonnmotion(file, hints)
    return {"sumo": read_sumo, "gpx": read_gpx, "ns-2": read_ns2}[kind](file)


def _detect(file: TextFile, hints: Hints) -> str:
    head = file.head
    if head.startswith("<") and (root := re.search(r"<(fcd-export|gpx)\b", head)):
        return "gpx" if root[1] == "gpx" else "sumo"
    if re.search(r"\$node_?\(", head):
        return "ns-2"
    refuse_known_format(file, "a table, GPX, or the movements of SUMO, ns-2 or BonnMotion", tables=True)
    first = next((line for line in head.splitlines() if line.strip() and not line.lstrip().startswith("#")), "")
    headed = re.search(r"^#\s*(time|t|id|frame)\W", head, re.IGNORECASE | re.MULTILINE)
    numbered = any(isinstance(column, int) for column in hints.columns.values())
    return "bonnmotion" if ONLY_NUMBERS.fullmatch(first.strip()) and not headed and not numbered else "table"
