"""The clinical report and a study's page, in a real browser."""

import json
import re

import numpy as np
import pytest

import natgait
from tests.app.test_report import browser, opened  # noqa: F401
from tests.support.studies import PATTERN, copy_results, result_folders, shift_curves

NAME = "a&amp;b #1 %41"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clinic")
    layout = {f"{NAME}/post/1": "flexed", f"{NAME}/pre/1": "plates", f"{NAME}/pre/2": "estimated"}
    lab = copy_results(result_folders(folder), folder / "lab", layout | {"bo/pre/1": "plates"})
    natgait.study(lab / "bo", folder / "controls", reports=False)
    shift_curves(folder / "controls", knee_flexion=30)
    return lab


def charts(path, title):
    data = re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"), re.DOTALL)[1]
    return [chart for chart in json.loads(data)["charts"] if chart["title"] == title]


def test_each_cycle_is_drawn_with_its_mean_its_toe_off_and_the_reference(lab, cli, tmp_path):
    assert (
        cli("report", lab / NAME, "--clinical", "--reference", lab.parent / "controls").status == 0
    )
    page, study = tmp_path / "gait-report.html", natgait.study(lab / NAME / "pre")
    before, _, both = charts(page, "Knee flexion")
    right = [curve for curve in before["curves"] if curve["color"] == "right"]
    cycles = study.curves.query("side == 'right'").knee_flexion.to_numpy().reshape(-1, 101)
    assert np.allclose([c["y"] for c in right], [*cycles, cycles.mean(axis=0)], atol=0.01)
    controls = natgait.study(lab / "bo").curves.groupby("percent").knee_flexion.mean()
    assert np.allclose(before["curves"][0]["y"], controls + 30, atol=0.01)
    assert [x for x, _ in before["marks"]] == pytest.approx(
        list(study.subjects.stance_percent_mean)
    )
    assert [c["dashed"] for c in both["curves"] if c["color"] == "left"] == [True, False]
    profile = charts(page, "Movement Analysis Profile")[0]
    scores = dict(zip(profile["categories"], profile["curves"][0]["y"], strict=True))
    assert (scores["Knee flexion"], scores["All nine"]) == pytest.approx((30, 10), abs=0.3)


def test_estimated_loads_are_drawn_as_such_and_beside_measured_ones_only_if_kept(lab, tmp_path):
    def estimated(**options):
        page = natgait.report(lab / NAME, tmp_path / "page.html", clinical=True, **options)
        visits = charts(page, "Ankle moment")[:2]
        return [[c["estimated"] for c in own["curves"] if c["color"] == "left"] for own in visits]

    assert estimated() == [[False, False], [True, True]]
    assert "not subtracted from measured" in (tmp_path / "page.html").read_text("utf-8")
    assert estimated(keep_estimated=True)[0] == [False, True, True]


def test_a_report_of_several_people_is_refused(lab, cli):
    assert cli("report", lab, "--clinical", "--pattern", PATTERN).refused("one person", "bo")


def test_a_studys_page_leads_to_each_report_and_names_stay_text(lab, opened, tmp_path):  # noqa: F811
    natgait.study(lab, tmp_path / "out", pattern=PATTERN, reference=lab.parent / "controls")
    page = opened(tmp_path / "out/report.html")
    page.get_by_role("link", name=NAME).first.click()
    page.wait_for_load_state()
    assert page.inner_text("h1") == f"Gait report: {NAME}"
    page.locator(".chart .main-svg").first.wait_for()
    text = page.inner_text("main")
    assert "pre against post" in text and "bo/pre" not in text
