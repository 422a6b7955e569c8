"""The page: its template, style, script and data in one file."""

import json
import re
from pathlib import Path
from typing import Any

from skycell.results.expectations import describe_check
from skycell.results.recording import Recording
from skycell.results.report.story import tell_story

PARTS = Path(__file__).parent
SCRIPTS = ("data.js", "map.js", "hearing.js", "charts.js", "metrics.js", "computing.js", "page.js")


def write_report(folder: Path, recording: Recording, summary: dict[str, Any]) -> None:
    story = tell_story(recording) | {"summary": summary, "name": recording.folder.resolve().name}
    story["failed"] = [describe_check(key, check) for key, check in summary["expect"].items() if not check["held"]]
    parts = {
        "style": (PARTS / "report.css").read_text(encoding="utf-8"),
        "script": "\n".join((PARTS / name).read_text(encoding="utf-8") for name in SCRIPTS),
        "data": json.dumps(story, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),  # no </script>
    }
    template = (PARTS / "report.html").read_text(encoding="utf-8")
    (folder / "report.html").write_text(
        re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], template), encoding="utf-8"
    )
