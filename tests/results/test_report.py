"""report.html in a real browser."""

import json

import browser
import numpy as np
import pytest
import shapely
from selenium.webdriver import Keys
from support import simulate, wait_for, write_city

from skycell.results.rebuild import rebuild

HOSTILE = "</script><img src=x onerror=alert(1)>{{script}}"


@pytest.fixture
def page(driver, tmp_path):
    """Open a run's report. When the test ends, the page has logged nothing and asked for nothing."""

    def load(keys):
        folder = simulate(tmp_path, keys)
        (folder.path / "overview.png").touch()
        rebuild(folder.path)
        driver.get_log("performance"), driver.get_log("browser")
        driver.get((folder.path / "report.html").as_uri())
        return folder

    yield load
    assert driver.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in driver.get_log("performance")]
    asked = [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]
    assert [url for url in asked if not url.startswith(("data:", "chrome"))] == [driver.current_url]


def text(driver, element):
    return driver.find_element("id", element).text


def test_the_keyboard_moves_the_uavs_and_the_page_says_why_coverage_dropped(driver, page):
    folder = page({"faults": [{"node": "uav1", "kind": "crash", "at": 45}], "links.commands.uav0.loss": 0.3})
    slider, size = driver.find_element("id", "slider"), driver.execute_script("return [map.width, map.height]")
    assert f"{folder.summary['coverage']['actual']:.1%}" in text(driver, "figures")
    assert (folder.track("uavs")[0] != folder.track("uavs")[80]).any()
    for key, step in ((Keys.END, 80), (Keys.HOME, 0), (Keys.ARROW_RIGHT * 5, 5)):
        slider.send_keys(key)
        shown = [
            marker.get_attribute("transform")[10:-1].split(",") for marker in driver.find_elements("class name", "uav")
        ]
        places = [[float(x) / size[0] * 600, 500 - float(y) / size[1] * 500] for x, y in shown]
        assert places == pytest.approx(folder.track("uavs")[step, :, :2], abs=0.2)
    driver.find_element("id", "dip").send_keys(Keys.ENTER)
    assert "uav1 crashed at 45 s" in text(driver, "why")
    driver.find_element("id", "zoom").send_keys(Keys.SPACE)
    assert len({line.get_attribute("transform") for line in driver.find_elements("class name", "cursor")}) == 1
    slider.send_keys(Keys.HOME, Keys.SPACE)
    wait_for(lambda: text(driver, "clock") != "0 s")


def test_it_follows_the_theme_and_names_from_files_stay_text(driver, page, tmp_path):
    city = write_city(tmp_path / "c.geojson", [(shapely.box(0, 0, 9, 9), {"height": HOSTILE, HOSTILE: 1})])
    page({"city.file": city, "city.crs": "local", "planner.compute_time": 30})
    assert HOSTILE in text(driver, "notes")
    assert not driver.find_elements("tag name", "img")
    for theme, paper in (("dark", "rgba(20, 22, 26, 1)"), ("light", "rgba(255, 255, 255, 1)")):
        browser.set_theme(driver, theme)
        assert driver.find_element("tag name", "body").value_of_css_property("background-color") == paper


def test_many_users_are_sampled(driver, page):
    folder = page({"users.count": 30_000, "time.duration": 40, "planner.solver": "hold", "users.report_every": 20})
    assert (folder.path / "report.html").stat().st_size < 5e6
    assert "The map draws 5,000 of the users" in text(driver, "notes")


def test_the_map_shows_who_hears_whom_as_it_changes(page, driver):
    keys = {"media.air.range": 250, "links.reports.medium": "air", "positions.planner": [300, 250, 1], "uavs.count": 4}
    folder = page(keys)
    assert text(driver, "media").splitlines()[1].startswith("air")
    found = []
    for frame in (0, 30):
        nodes = np.vstack([[300, 250, 1], folder.track("uavs")[frame]])
        stations = np.vstack([nodes, np.column_stack([folder.track("users")[frame], np.ones(40)])])
        near = np.triu(np.linalg.norm(nodes[:, None] - stations, axis=2) <= 250, 1)
        found.append(driver.execute_script(f"show({frame}); return pairsHeard(media[0], {frame})"))
        assert found[-1] == np.argwhere(near).tolist()
    assert found[0] != found[1]


def test_the_lanes_show_waiting_running_and_missed_jobs(page, driver, plugin):
    code = "class Looping(Uav):\n def on_start(self): self.every(0.5, self.tick, deadline=0.3)\n def tick(self): pass"
    keys = {"nodes.uav0": plugin("Looping", code), "compute.uav0.time": [0.1, 0.6], "planner.compute_time": 4}
    task = page(keys | {"links.commands.delay": 2}).summary["tasks"]["uav0.tick"]
    assert [label.text for label in driver.find_elements("css selector", "#lanes > text")][-2:] == ["planner", "uav0"]
    assert driver.execute_script("return missedJobs(-99, 99).length") == task["missed"] > 0
    assert text(driver, "tasks").splitlines()[1].split()[:3] == ["uav0.tick", str(task["released"]), str(task["met"])]
    assert "0 s waiting + 4 s computing + 0 s queue + 2 s link" in text(driver, "periods")


def test_a_users_own_topic_has_a_lane(page, driver, plugin):
    code = "class Chatty(Uav):\n def on_start(self): self.subscribe('chat')"
    code += ", self.every(1, lambda: self.publish('chat', 1))"
    keys = {
        "nodes.uav": plugin("Chatty", code),
        "nodes.topics": ["chat"],
        "links.chat.loss": 0.3,
        "nodes.planner": "none",
    }
    count = page(keys).summary["links"]["chat"]
    assert "chat" in text(driver, "timeline")
    assert np.sum(driver.execute_script("return story.traffic[0][1]"), axis=0)[1:].tolist() == [
        count["sent"],
        count["lost"],
    ]
