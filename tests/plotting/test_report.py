import json
import re

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.analysis.planted import add_snapshot, run_directory
from tests.analysis.program import call
from tests.plotting.browser import CHROMIUM, browser
from tests.support import SHEET, scenario

MARKUP = "</script><img src=x onerror=document.title='run'> & $title"
SUMMARY = {"finished": True, "seconds_per_step": 0.004, "ranks": 2, "threads": 1}
SUMMARY |= {"phases": {"gravity": 0.003, MARKUP: 0.001}}

# The centre, from the canvas's own, and the radius of the ice-blue pixels, in CSS pixels with y up.
SPHERE = """{
  const canvas = document.getElementById("sky"), { width, height } = canvas, scale = canvas.clientWidth / width;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  let [count, x, y] = [0, 0, 0];
  for (let k = 0; k < width * height; k++) {
    const [red, blue] = [data[4 * k], data[4 * k + 2]];
    if (blue > 150 && red < blue + 20) [count, x, y] = [count + 1, x + k % width, y + Math.floor(k / width)];
  }
  return [x / count - width / 2, height / 2 - y / count, Math.sqrt(count / Math.PI)].map((value) => value * scale);
}"""


def one_at(*position):
    return rs.Particles(position=[position], radius=0.5, mass=1.0)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "<b>run"
    settings = scenario(SHEET, time_steps=2, particles_file=f"/{MARKUP}")
    states = {0: one_at(-4, 0, 0), 1: one_at(0, 0, 0), 2: one_at(3, 2, 1)}
    run_directory(folder, settings, states, {"sigma_x": [1, 2, 4], "<i>odd": [0, 0, 0]})
    (folder / "summary.json").write_text(json.dumps(SUMMARY))
    call("report", folder)
    return folder / "report.html"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    with browser(tmp_path_factory.mktemp("profile")) as page:
        yield page


def test_a_report_loads_nothing_else_and_shows_a_runs_text_as_text(report, page):
    page.open(report)
    text = page.value("document.body.innerText")
    assert text.count(MARKUP) == 2 and "<b>run" in text and "<i>odd" in text
    assert re.search(r"sigma_x\s+4 code units\s+8 rΩ", text) and re.search(r"gravity\s+3 ms\s+75%", text)
    images = page.value("[...document.images].map((image) => [image.id, image.naturalWidth > 500])")
    assert images == [["series", True], ["structure", True], ["state", True]]
    addresses = [event["request"]["url"] for event in page.seen("Network.requestWillBeSent")]
    assert [address for address in addresses if not address.startswith("data:")] == [report.as_uri()]
    assert not page.seen("Runtime.exceptionThrown")
    assert not [event for event in page.seen("Log.entryAdded") if event["entry"]["level"] == "error"]


def test_the_viewer_slides_zooms_moves_and_rotates(report, page):
    page.open(report)
    x, y, radius = page.value(SPHERE)
    scale, middle = x / 3, np.array(page.place("sky"))

    def sphere():
        return pytest.approx(np.array(page.value(SPHERE)[:2]) / scale, abs=0.2)

    assert (y / scale, radius / scale) == pytest.approx((2, 0.5), abs=0.15)
    page.drag(middle, middle + np.array([100 * np.pi, 0]))
    assert sphere() == [-2, 3]
    page.click("edge")
    assert sphere() == [-2, 1]
    page.click("above")
    page.click("zoom-in")
    assert sphere() == [4.5, 3]
    page.click("above")
    wheel = {"type": "mouseWheel", "x": middle[0] + x, "y": middle[1] - y, "deltaX": 0, "deltaY": -300}
    page.send("Input.dispatchMouseEvent", **wheel)
    assert page.value(SPHERE)[2] == radius
    for _ in range(2):
        page.send("Input.dispatchMouseEvent", **wheel, modifiers=2)  # With the Ctrl key.
    assert sphere() == [3, 2] and page.value(SPHERE)[2] > 1.5 * radius
    page.click("above")
    for kind, reach in ("touchStart", 50), ("touchMove", 75), ("touchEnd", None):
        fingers = [{"id": k, "x": middle[0] + k * reach, "y": middle[1]} for k in (0, 1)] if reach else []
        page.send("Input.dispatchTouchEvent", type=kind, touchPoints=fingers)
    assert sphere() == [4.5, 3]
    page.click("above")
    page.drag(middle, middle + np.array([scale, 0]), modifiers=8)  # With the shift key.
    assert sphere() == [4, 2]
    page.click("time", across=0.02)
    assert sphere() == [-3, 0] and "(step 0)" in page.value("document.getElementById('caption').textContent")


@pytest.fixture
def watched(tmp_path, monkeypatch):
    """A run that has just begun, and a way to watch it while one thing happens in each pause."""
    monkeypatch.setattr("ringsim_mpi.plotting.report.run_figures", lambda *_: [])
    settings = scenario(SHEET, time_steps=2)
    run_directory(tmp_path, settings, {}, {"sigma_x": [1]})

    def watch(*happenings, interval=1):
        pending = iter(happenings)
        monkeypatch.setattr("ringsim_mpi.cli.pictures.sleep", lambda _: next(pending)())
        return call("report", tmp_path, "--watch", "--interval", interval, "--settle", 0.002).stdout

    return watch, lambda step: lambda: add_snapshot(tmp_path, settings, step, one_at(step, 0, 0))


def test_watching_rewrites_the_report_on_each_change_until_the_job_has_ended(watched, tmp_path):
    watch, snapshot = watched

    def finish():
        with (tmp_path / "diagnostics.csv").open("a") as file:
            file.write("2,0.02,1\n")
        snapshot(2)()

    said = watch(lambda: None, snapshot(1), finish, lambda: (tmp_path / "summary.json").write_text(json.dumps(SUMMARY)))
    assert [line.partition(".html")[2] for line in said.splitlines()] == ["", " at step 1", " at step 2", " at step 2"]
    html = (tmp_path / "report.html").read_text()
    assert "<th>gravity</th>" in html and '"reloadSeconds": null' in html


def test_a_watched_page_reloads_itself_and_keeps_the_view(watched, tmp_path, page):
    watch, snapshot = watched

    def interrupt():
        raise KeyboardInterrupt

    watch(snapshot(1), interrupt, interval=1.5)
    page.open(tmp_path / "report.html")
    zoomed = page.value("(document.getElementById('zoom-in').click(), view.zoom)")
    snapshot(2)()
    call("report", tmp_path)
    page.wait_for_load()
    assert (
        page.value("[view.zoom, document.getElementById('status').textContent]") == [zoomed, "finished"] and zoomed > 1
    )
