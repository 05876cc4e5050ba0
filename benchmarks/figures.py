"""The pictures in docs/images, and the figures of prediction and uncertainty."""

import shutil
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
from playwright.sync_api import sync_playwright
from timing import heading, row

import natgait

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))
from tests.support import real  # noqa: E402

WALK, LEG = "hc038a/straight", ("hip_flexion", "knee_angle", "ankle_angle")
BLUE, ORANGE = "#0072b2", "#d55e00"


def save(figure, name: str) -> None:
    figure.tight_layout()
    figure.savefig(ROOT / "docs/images" / f"{name}.png", dpi=90)


def predict() -> None:
    measured, predicted = real.run(WALK, sharing="measured"), natgait.predict(1.65, 56.8, 1.3)
    figure, axes = plt.subplots(2, 3, figsize=(10, 4.8), sharex=True)
    heading("Walk", "Speed (m/s)", *(f"{name}: range (°), moment (N m/kg)" for name in LEG))
    for result, label, color in ((measured, "measured", ORANGE), (predicted, "predicted", BLUE)):
        right = result.gait_cycles.loc["right"]
        loaded = right["ankle_angle moment (N m/kg)"].abs().groupby(level=0).max().idxmax()
        cycle, cells = right.loc[loaded], []
        for (top, bottom), name in zip(axes.T, LEG, strict=True):
            angle, moment = cycle[f"{name} (deg)"], cycle[f"{name} moment (N m/kg)"]
            top.plot(angle, color, label=label)
            bottom.plot(moment, color)
            top.set_title(name)
            bottom.set_xlabel("% of the cycle")
            cells.append(
                f"{angle.min():.0f} to {angle.max():.0f}; {moment.min():.2f} to {moment.max():.2f}"
            )
        row(label, f"{result.summary['gait']['speed']:.2f}", *cells)
    axes[0, 0].legend()
    axes[0, 0].set_ylabel("degrees")
    axes[1, 0].set_ylabel("N m/kg")
    save(figure, "predict")


def uncertainty() -> None:
    joints = [(leg, joint) for leg in ("stance", "swing") for joint in LEG[::-1]]
    for sharing in ("cfp", "measured"):
        result = real.run(WALK, model="planar", sharing=sharing)
        measured = result.plates.index[result.plates.filter(like="_vy").sum(axis=1) > 20]
        found = natgait.uncertainty(result, start=measured[0], end=measured[-1])
        heading(sharing, *(f"{leg} {joint}" for leg, joint in joints))
        for name, own in found.errors.groupby(level=0, sort=False):
            errors = (own.loc[(name, *joint)] for joint in joints)
            row(name, *(f"{e['rmse_mean']:.2f} ({e['nrmse_mean']:.1f})" for e in errors))


def report() -> None:
    with TemporaryDirectory() as name, sync_playwright() as playwright:
        natgait.demo(Path(name, "demo"))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 1490}, offline=True)
        page.goto(Path(name, "demo/report.html").as_uri())
        page.wait_for_timeout(1500)
        page.screenshot(path=ROOT / "docs/images/report.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})
    for draw in (predict, uncertainty, report):
        draw()
