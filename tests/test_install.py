import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

from support import ROOT, SMALL, Folder, arguments

from skycell.launch import run


def test_a_wheel_runs_read_only_with_no_home_folder(tmp_path):
    """It is built from a checkout whose links are plain files, as git leaves them on Windows."""
    ignored = shutil.ignore_patterns(".*", "build", "runs", "tests", "*.egg-info", "__pycache__", "node_modules")
    source, site = shutil.copytree(ROOT, tmp_path / "source", symlinks=True, ignore=ignored), tmp_path / "site"
    for link in [path for path in (source / "src" / "skycell").iterdir() if path.is_symlink()]:
        link.unlink()
        link.write_text("a link")
    build = f"from setuptools.build_meta import build_wheel; build_wheel({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"skycell"}
    for package in list(site.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()  # a file in its place stops even root from caching
    # -S leaves out the editable install, so that a module missing from the wheel is missed.
    paths = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    environment = os.environ | {"PYTHONPATH": paths, "HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    keys = {"planner.solver": "hold"}
    command = [
        sys.executable,
        "-S",
        "-m",
        "skycell.launch",
        "run",
        "paper-0dbm",
        *arguments(keys),
        "--out",
        "out",
    ]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("note: compiling") == 1
    assert Folder(tmp_path / "out").summary["digest"] == run("paper", SMALL | keys, inline=True).summary["digest"]
