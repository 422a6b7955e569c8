"""`--live` in a real browser."""

import http.client
import sys
import time
from urllib.parse import urlsplit

import psutil
import pytest
from support import PATIENCE, SKYCELL, Folder, arguments, simulate, skycell, wait_for

HOSTILE = "<img src=x onerror=alert(1)>"
COUNTING = f"class Counting(Uav):\n def on_start(self): self.every(1, lambda: self.metric({HOSTILE!r}, self.now))"


def address_of(launcher):
    return next(line for line in launcher.stdout if "live page" in line).split()[-1]


def status_of(address, method="GET", path=None, **headers):
    place = urlsplit(address)
    connection = http.client.HTTPConnection(place.hostname, place.port, timeout=PATIENCE)
    connection.request(method, place.path if path is None else path, headers=headers)
    status = connection.getresponse().status
    connection.close()
    return status


@pytest.mark.parametrize("flags", [[], ["--inline"]])
def test_a_page_follows_pauses_steps_and_resumes_a_run_and_changes_no_digest(
    tmp_path, background, driver, plugin, flags
):
    keys = {"nodes.uav": plugin("Counting", COUNTING), "time.duration": 60}
    launcher = background(*SKYCELL, "run", *arguments(keys), *flags, "--live", "--speed", 40, "--out", "out")
    address = address_of(launcher)
    for _ in range(26):  # the first pauses it, and the others take it to time 4 or a little later
        assert status_of(address, "POST", f"{urlsplit(address).path}step") == 204
    driver.get(address)

    def steps():
        return driver.execute_script("return summary.steps")

    def text(element):
        return driver.execute_script(f"return byId('{element}').textContent")

    wait_for(lambda: steps() >= 4 and text("run-state") == "Paused")
    time.sleep(1)
    paused_at = steps()
    driver.find_element("id", "step-run").click()
    wait_for(lambda: text("clock") == f"{paused_at + 1} s")
    assert (HOSTILE in text("metrics"), driver.find_elements("tag name", "img"), launcher.poll()) == (True, [], None)
    driver.find_element("id", "pause-run").click()
    assert launcher.wait(PATIENCE) == 0
    wait_for(lambda: text("run-state").startswith("The run is"))
    driver.get("about:blank")
    assert Folder(tmp_path / "out").summary["digest"] == simulate(tmp_path, keys).summary["digest"]


def test_nothing_is_served_without_the_secret_or_to_another_site(background):
    launcher = background(*SKYCELL, "run", *arguments(), "--inline", "--live", "--speed", 0.01)
    address = address_of(launcher)
    path = urlsplit(address).path
    assert [status_of(address), status_of(address, Host="localhost:9000")] == [200, 200]
    assert {status_of(address, path=other) for other in ("/", "/story", "/x/", f"/x{path[1:]}story")} == {403}
    assert (
        status_of(address, Host="example.org")
        == status_of(address, "POST", f"{path}pause", Origin="http://example.org")
        == 403
    )
    doors = [
        door
        for child in psutil.Process(launcher.pid).children()
        for door in child.net_connections()
        if door.status == "LISTEN"
    ]
    assert {door.laddr.ip for door in doors} == {"127.0.0.1"}


@pytest.mark.parametrize(("flag", "package"), [("--live", "aiohttp"), ("--ros", "cyclonedds")])
def test_without_its_extra_a_flag_says_what_to_install(tmp_path, background, flag, package):
    code = f"import sys; sys.modules[{package!r}] = None; from skycell.launch.cli import main; main()"
    launcher = background(sys.executable, "-c", code, "run", flag)
    assert (f"pip install '.[{flag[2:]}]'" in launcher.communicate(timeout=PATIENCE)[1], launcher.returncode) == (
        True,
        2,
    )
    assert skycell("run", "--live", "--no-record", cwd=tmp_path).returncode == 2
