import os
import signal
import subprocess
import textwrap

import matplotlib
import pytest
from hypothesis import settings
from support import SKYCELL, arguments

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())  # its list of fonts is slow to make again
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("XDG_RUNTIME_DIR", str(tmp_path_factory.mktemp("runtime")))  # so that only its own runs are listed
        yield


@pytest.fixture(autouse=True, scope="session")
def audible_signals():
    """`nohup` and a script's `&` ignore signals, and children would inherit that. They do not inherit a handler."""
    for number in (signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


@pytest.fixture
def plugin(tmp_path):
    """Write a user's own code to a file, and return the reference to one name in it."""

    def write(name, source):
        path = tmp_path / f"{name.lower()}.py"
        path.write_text("from skycell.nodes import *\n" + textwrap.dedent(source))
        return f"{path}:{name}"

    return write


@pytest.fixture
def background(tmp_path):
    """Start a command and go on. It is killed when the test ends."""
    started = []

    def start(*command):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(list(map(str, command)), cwd=tmp_path, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def launch(background):
    """Start `skycell run` on the small scenario, into the folder "out"."""
    return lambda changes, *flags: background(*SKYCELL, "run", *arguments(changes), "--out", "out", *flags)


@pytest.fixture(scope="session")
def driver():
    import browser

    if not browser.available() and "CI" not in os.environ:
        pytest.skip("needs chromium and chromedriver")
    with browser.start() as started:
        yield started
