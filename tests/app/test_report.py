"""The pages, in a real browser."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import Error, sync_playwright

import natgait
from natgait._batch.index import index_files
from natgait._report.directions import leg_directions
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.validation.synthetic_lab import synthetic_lab
from tests.support.data import public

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
    """Open a page and draw all its charts, or the first. Errors and requests fail the test."""
    faults, context = [], browser.new_context(offline=True)

    def visit(path, width=1366, drawn=True):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.dismiss()))
        page.on("request", lambda r: r.url[:4] in ("file", "data", "blob") or faults.append(r.url))
        page.goto(path.as_uri())
        page.evaluate(f"printed().slice(0, {1000 if drawn else 3}).forEach(draw)")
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
    assert (
        page.locator(".chart:visible .main-svg").count()
        >= page.locator(".chart:visible").count()
        > 20
    )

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
    chart = opened(demo / "report.html", drawn=False).locator(".chart").first
    chart.hover()
    with chart.page.expect_download() as saved:
        chart.locator(".modebar-btn").first.click()
    assert saved.value.suggested_filename.endswith(".svg")
    figure = saved.value.path().read_text("utf-8")
    assert figure.startswith("<svg")
    for words in ("Hip flexion", "Synthetic walk", "degrees", "+ flexion", "right", "gait cycle"):
        assert words in figure


def test_a_click_in_a_chart_moves_the_skeleton_and_every_cursor(opened, demo):
    page = opened(demo / "report.html", drawn=False)
    assert len(page.evaluate("data.skeleton.markers")[0]) == 3 * 37
    charts = page.evaluate("data.charts")
    number = next(i for i, chart in enumerate(charts) if chart["title"] == "Force along Y")
    plot = page.locator(f"[data-chart='{number}'] .nsewdrag")
    page.locator(f"[data-chart='{number}']").scroll_into_view_if_needed()
    box = plot.bounding_box()
    x, y = box["x"] + 0.4 * box["width"], box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.locator(f"[data-chart='{number}'] .hoverlayer *").first.wait_for(state="attached")
    page.mouse.click(x, y)
    page.locator(".player.floating").wait_for()
    assert float(page.inner_text("#clock")[:-2]) == pytest.approx(0.4 * 2.5, abs=0.03)
    cursor = page.locator(f"[data-chart='{number}'] .cursor").bounding_box()
    assert cursor["x"] == pytest.approx(x, abs=3)
    assert page.locator("[data-chart='0'] .cursor").count() == 2


def test_nothing_is_cut_off_on_paper(opened, demo):
    page = opened(
        demo / "report.html", width=703, drawn=False
    )  # The narrower of A4 and Letter, less margins.
    page.evaluate("document.querySelectorAll('details:has(table)').forEach((x) => x.open = true)")
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    beyond = """[...document.querySelectorAll('table, .main-svg, canvas, p')].filter((own) =>
        own.getBoundingClientRect().right > own.parentElement.getBoundingClientRect().right + 1
        || own.getBoundingClientRect().right > 703).length"""
    assert page.evaluate(beyond) == 0
    assert page.locator(".printed-legend").first.inner_text().split() == ["right", "left"]


def test_a_table_sorts_by_number_and_filters_by_words(opened, tmp_path):
    rows = [
        {"trial": name, "status": "done", "cause": "", "warnings": [], "verdict": v, "mass": mass}
        for name, v, mass in (("a", "good", 9.0), ("b", "check", None), ("c", "good", 100.0))
    ]
    (tmp_path / "index.html").write_text(index_files(rows, "lab")["index.html"], "utf-8")
    page = opened(tmp_path / "index.html")
    names = page.locator("tr:visible td:first-child")
    for expected in ("acb", "cab"):
        page.click("th:has-text('Mass') button")
        assert "".join(names.all_inner_texts()) == expected
    page.fill("input[type=search]", "GOOD 9")
    assert names.all_inner_texts() == ["a"]


@pytest.mark.parametrize("sign", [1, -1])
def test_an_axis_names_the_direction_that_its_coordinate_turns(demo, sign):
    record = natgait.load_result(demo)._record
    if sign < 0:
        record = natgait.inverse_dynamics(
            *(public(f"trials/gait2354-walk/{name}") for name in ("model.osim", "ik.mot")),
            sharing="kinematic",
        )._record
    words = leg_directions(record)
    assert words["knee_angle"] == ("flexion" if sign > 0 else "extension")
    assert [words[name] for name in ("hip_flexion", "hip_adduction", "hip_rotation")] == [
        *("flexion", "adduction", "internal rotation")
    ]
    assert (words["ankle_angle"], words["pelvis_ty"]) == ("dorsiflexion", "up")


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
    before = opened(result / "report.html", drawn=False).inner_text("nav")
    natgait.uncertainty(result, samples=20, output=result / "uncertainty")
    natgait.forward_dynamics(result, control="pd", output=result / "fd")
    natgait.validate(result, output=result / "opensim")
    after = opened(result / "report.html").inner_text("nav")
    for word in ("Uncertainty", "Forward", "OpenSim"):
        assert word in after and word not in before
