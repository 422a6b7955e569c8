import ast
import re
import subprocess
import sys

import pytest
from support import ROOT

MAY_IMPORT = {
    "protocol": set(),
    "planning": set(),
    "sim": {"protocol"},
    "nodes": {"protocol", "planning", "sim"},
    "results": {"protocol", "sim"},
    "launch": {"protocol", "planning", "sim", "nodes", "results"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_it_may(folder):
    names = {name for path in (ROOT / folder).rglob("*.py") for name in imports(path)}
    ours = {name.split(".")[1] for name in names if name.startswith("skycell.")}
    assert folder in ours
    assert ours - {folder} <= MAY_IMPORT[folder]


def test_a_uav_process_loads_no_heavy_library():
    code = """
import sys, skycell.launch.child, skycell.nodes.serving, skycell.nodes.plugins
from skycell.nodes import Command, Node, Uav
print(sorted({"numpy", "numba", "pydantic"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).strip() == "[]"


def test_only_monotonic_clocks_are_read_and_nothing_forks():
    sources = [path.read_text() for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.py")]
    assert len(sources) > 50
    assert not re.findall(r"time\.time(?:_ns)?\(|\.now\(\)|utcnow|os\.fork|multiprocessing", "\n".join(sources))
