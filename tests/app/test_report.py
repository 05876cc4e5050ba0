"""The pages, in a real browser."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import Error, sync_playwright

import natgait
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.validation.synthetic_lab import synthetic_lab

HOSTILE = "<img src=x onerror=alert(1)></script><b>&amp;"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    choices = [{"executable_path": found}, {"channel": "chrome"}, {"channel": "msedge"}]
    with sync_playwright() as playwright:
        for choice in choices:
            try:
                started = playwright.chromium.launch(args=QUIET, **choice)
            except Error:
                continue
            yield started
            return
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no Chromium is installed")


@pytest.fixture
def opened(browser):
    """Open a page and draw all its charts. Any error, dialog or request fails the test."""
    faults, context = [], browser.new_context(offline=True)

    def visit(path, width=1366):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.dismiss()))
        page.on("request", lambda r: r.url[:4] in ("file", "data", "blob") or faults.append(r.url))
        page.goto(path.as_uri())
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        return page

    yield visit
    context.close()
    assert faults == []


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "demo"
    natgait.demo(folder)
    return folder


def curves(page, title):
    """The curves of the first chart over the gait cycle whose title has these words."""
    charts = page.evaluate("data.charts")
    return next(c for c in charts if title in c["title"].lower() and "%" in c["axis"])["curves"]


def test_the_skeleton_plays_scrubs_and_turns(opened, demo):
    page = opened(demo / "report.html")
    assert "synthetic" in page.inner_text("main").lower()
    assert page.locator(".chart .main-svg").count() >= page.locator(".chart").count() > 20

    def picture():
        return page.evaluate("document.getElementById('view').toDataURL()")

    page.locator("#view").scroll_into_view_if_needed()
    first = picture()
    page.locator("#scrub").fill("0")
    scrubbed, clock = picture(), page.inner_text("#clock")
    page.drag_and_drop("#view", "#view", target_position={"x": 20, "y": 20})
    assert len({first, scrubbed, picture()}) == 3
    page.click("#play")
    page.locator("#clock").filter(has_not_text=clock).wait_for()
    page.click("#play")
    assert page.inner_text("#play") == "Play"


def test_a_figure_is_saved_as_svg(opened, demo):
    chart = opened(demo / "report.html").locator(".chart").first
    chart.hover()
    with chart.page.expect_download() as saved:
        chart.locator(".modebar-btn").first.click()
    assert saved.value.suggested_filename.endswith(".svg")
    assert saved.value.path().read_text("utf-8").startswith("<svg")


def test_nothing_overflows_a_phone(opened, demo):
    page = opened(demo / "report.html", width=375)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_the_gait_figures_are_those_of_the_generated_walk(demo):
    gait, walk = natgait.load_result(demo).summary["gait"], synthetic_lab().walk
    travel = walk.state(np.array([0.0, 11.0])).values[
        :, walk.model.coordinate_names.index("pelvis_tx")
    ]
    assert gait["speed"] == pytest.approx(np.ptp(travel) / 11, rel=0.02)
    mean_step = (gait["step_length_right"] + gait["step_length_left"]) / 2
    assert mean_step * gait["cadence"] / 60 == pytest.approx(gait["speed"], rel=0.02)


def test_names_stay_text(opened, demo, tmp_path):
    text = (demo / "model.osim").read_text("utf-8")
    escaped = HOSTILE.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    name = HOSTILE.replace(" ", "_").replace("/", "")
    text = text.replace('<Model name="', f'<Model name="{escaped}')
    text = text.replace("knee_angle_r", escaped.replace(" ", "_").replace("/", ""))
    (tmp_path / "m.osim").write_text(text, "utf-8")
    motion = (demo / "motion.mot").read_text("utf-8").replace("knee_angle_r", name)
    (tmp_path / "m.mot").write_text(motion, "utf-8")
    natgait.inverse_dynamics(tmp_path / "m.osim", tmp_path / "m.mot", output=tmp_path / "r")
    page = opened(tmp_path / "r/report.html")
    assert "<img" in page.text_content("main") and page.locator("main img").count() == 0


def test_results_are_overlaid_or_averaged(opened, tmp_path):
    lab, folders = synthetic_lab(), [tmp_path / "a & b", tmp_path / "c"]
    for capture in (lab.static, replace(lab.trial, plates=())):
        (tmp_path / capture.path).write_bytes(c3d_bytes(capture))
    for folder, lowpass in zip(folders, (4, 10), strict=True):
        files = {"static": tmp_path / "static.c3d", "output": folder}
        natgait.run(tmp_path / "walk.c3d", lowpass=lowpass, **files)
    page = opened(natgait.report(folders, tmp_path / "both.html"))
    each = curves(page, "knee")
    assert "a & b" in page.locator(".legendtext").first.text_content()
    mean = curves(opened(natgait.report(folders, tmp_path / "mean.html", mean=True)), "knee")[0]
    right = [curve["y"] for curve in each if not curve["dashed"]]
    assert len(right) == 2 and np.allclose(mean["y"], np.mean(right, axis=0), atol=0.01)


def test_analyses_of_a_result_join_its_page(opened, demo, tmp_path):
    result = shutil.copytree(demo, tmp_path / "r")
    before = opened(result / "report.html").inner_text("nav")
    natgait.uncertainty(result, samples=20, output=result / "uncertainty")
    natgait.forward_dynamics(result, control="pd", output=result / "fd")
    natgait.validate(result, output=result / "opensim")
    after = opened(result / "report.html").inner_text("nav")
    for word in ("Uncertainty", "Forward", "OpenSim"):
        assert word in after and word not in before
