import csv
import io
import re

import numpy as np
from rich.console import Console

from skycell.launch.studies import paper, reproduce


def test_the_report_puts_the_papers_figures_beside_the_sweeps_own(tmp_path, monkeypatch):
    """The whole command, on smaller experiments."""
    monkeypatch.setattr(paper, "QUICK", paper.Effort(2, 1, 1, 1, 0, ("100",), ("2",)))
    monkeypatch.setattr(paper, "TABLE_1", {"50": paper.TABLE_1["50"]})
    monkeypatch.setattr(paper, "SIZES", ("2/20",))
    monkeypatch.setattr(paper, "METHODS", ("online-paper",))
    monkeypatch.setattr(reproduce, "_train", lambda *_: {})
    report = reproduce.reproduce(tmp_path, True, Console(file=io.StringIO())).read_text()
    rows = csv.DictReader((tmp_path / "quick/table-1/results.csv").read_text().splitlines())
    grid = np.mean([float(row["coverage_grid"]) for row in rows if row["power"] == "5"])
    assert f"| 50 | 0.891 | 0.855 | {grid:.3f} ± " in report
    assert "| 2/20 | `online-paper` | 0.84 | 0.92 | 0." in report
    assert [(tmp_path / name).exists() for name in re.findall(r"\((\w+\.png)\)", report)] == [True] * 4
