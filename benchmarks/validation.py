"""What `validate` passes: OpenSim's own outputs, and spoilt copies of them.

Run it from the project's folder, with some of these words or none: ik, id, scale, analyze, live.
"""

import re
import sys
import warnings
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from timing import DATA, copied, heading, row

sys.path.insert(0, str(Path(__file__).parents[1]))
import natgait
from natgait.bridge.osim.writer import osim_bytes
from natgait.bridge.setups.ik_setup import read_ik_setup
from natgait.bridge.setups.scale_setup import read_scale_setup
from natgait.bridge.tables.storage import read_storage
from natgait.core.notes import Notes
from natgait.subject.markers import place_markers
from natgait.validation.opensim_tools.ik_tool import run_ik
from natgait.validation.opensim_tools.scale_tool import run_scale
from tests.support import oracle
from tests.support.data import TRIALS
from tests.support.references import (
    change_number,
    exchange_sides,
    offset,
    set_tags,
    spoilings,
    validate_spoilt,
)

DEGREES = (1, 2, 5, 10, 25)


@contextmanager
def restoring(path: Path):
    sound = path.read_bytes()
    yield path
    path.write_bytes(sound)


def smallest_caught(sizes, passes) -> str:
    """The least of `sizes` from which every size fails, with either sign."""
    least = "none"
    for size in sorted(sizes, reverse=True):
        if passes(size) or passes(-size):
            break
        least = f"{size:g}"
    return least


def report(trial: str, name: str, comparisons: dict) -> None:
    passing = [spoiling for spoiling, comparison in comparisons.items() if comparison.passed]
    row(trial, name, f"{len(passing)} of {len(comparisons)} pass", ", ".join(passing))


def after_change(setup: Path, reference: Path, path: Path, change):
    with restoring(path):
        change(path)
        return natgait.validate(setup, reference)


def table_spoilings(setup: Path, reference: Path, label: str) -> dict:
    ways = spoilings(label) | {"sides exchanged": exchange_sides}
    found = {name: validate_spoilt(setup, reference, spoil) for name, spoil in ways.items()}
    for other in (trial for trial in TRIALS if trial != setup.parent.name):
        found[other] = natgait.validate(setup, DATA / "trials" / other / reference.name)
    start = read_storage(reference, Notes()).time[5]
    found["another time range"] = after_change(
        setup, reference, setup, lambda path: set_tags(path, time_range=f"{start} {start + 0.5}")
    )
    return found


def inverse_kinematics(folder: Path) -> None:
    setup, reference = folder / "ik_setup.xml", folder / "ik.mot"
    sound = natgait.validate(setup, reference)
    row(folder.name, "sound", sound.verdict)
    found = table_spoilings(setup, reference, "ankle_angle_r")
    tracked = run_ik(read_ik_setup(setup, Notes()), Notes())
    heaviest = tracked.problem.markers[tracked.problem.weights.argmax()].name
    model, marker = folder / "model.osim", f'<Marker name="{heaviest}"'
    for name, path, change in (
        (
            "a marker moved 2 cm",
            model,
            lambda p: change_number(p, marker, "location", (0.02).__add__),
        ),
        ("a finer accuracy", setup, lambda p: set_tags(p, accuracy=1e-9)),
        ("other weights", setup, lambda p: set_tags(p, weight=1)),
    ):
        found[name] = after_change(setup, reference, path, change)
    report(folder.name, "spoilt or stale", found)

    model = tracked.problem.model
    unchecked = sound.sections[0].unchecked
    with patch("natgait._workflows.validate.run_ik", lambda *_: tracked):
        for name, rows in (
            ("offset (°)", slice(None)),
            ("one frame (°)", len(tracked.markers.time) // 2),
        ):
            least = {}
            for label in np.array(model.coordinate_names)[model.is_angle()].tolist():

                def passes(size, label=label, rows=rows):
                    return validate_spoilt(setup, reference, offset(label, size, rows)).passed

                mark = " (named as unchecked)" * (label in unchecked)
                least.setdefault(smallest_caught(DEGREES, passes), []).append(label + mark)
            for size, labels in least.items():
                names = f"{len(labels)} angles" if size == "1" else ", ".join(labels)
                row(folder.name, name, f"caught from {size}", names)


def inverse_dynamics(folder: Path) -> None:
    setup, reference = folder / "id_setup.xml", folder / "id.sto"
    row(folder.name, "sound", natgait.validate(setup, reference).verdict)
    label = "ankle_angle_r_moment"
    found = table_spoilings(setup, reference, label)
    found["a foot 5% heavier"] = after_change(
        setup,
        reference,
        folder / "model.osim",
        lambda path: change_number(path, '<Body name="calcn_r"', "mass", (1.05).__mul__),
    )
    found["another filter"] = after_change(
        setup, reference, setup, lambda p: set_tags(p, lowpass_cutoff_frequency_for_coordinates=7)
    )
    report(folder.name, "spoilt or stale", found)
    sizes = (1e-4, 1e-3, 1e-2, 0.1, 1)
    for name, rows in (("offset (N m)", slice(None)), ("one frame (N m)", 20)):

        def passes(size, rows=rows):
            return validate_spoilt(setup, reference, offset(label, size, rows)).passed

        row(folder.name, name, f"caught from {smallest_caught(sizes, passes)}")

    result = folder / "result"
    files = (folder / name for name in ("model.osim", "ik.mot", "external_loads.xml"))
    natgait.inverse_dynamics(*files, lowpass=6, output=result)
    oracle.run_tool("InverseDynamicsTool", result / "id_setup.xml")
    theirs = result / "opensim_id.sto"
    row(folder.name, "a result, sound", natgait.validate(result, theirs).verdict)
    ways = spoilings(label) | {"0.1 N m in one frame": offset(label, 0.1, 20)}
    found = {name: validate_spoilt(result, theirs, spoil) for name, spoil in ways.items()}
    found["before the fit"] = natgait.validate(result, reference)
    report(folder.name, "a result, spoilt", found)


def scale(folder: Path) -> None:
    setup, reference = folder / "scale_setup.xml", folder / "model.osim"
    row(folder.name, "sound", natgait.validate(setup, reference).verdict)
    found = {"the generic model": natgait.validate(setup, folder / "generic.osim")}
    for other in (trial for trial in TRIALS if trial != folder.name):
        found[other] = natgait.validate(setup, DATA / "trials" / other / reference.name)
    muscle = r'Muscle\w* name="soleus_r"'
    for name, path, after, tag, function in (
        ("a mass 0.1% more", reference, '<Body name="tibia_r"', "mass", (1.001).__mul__),
        ("a muscle 1% stronger", reference, muscle, "max_isometric_force", (1.01).__mul__),
        ("a tendon 0.1% longer", reference, muscle, "tendon_slack_length", (1.001).__mul__),
        ("a muscle's point 1 mm off", reference, muscle, "location", (0.001).__add__),
        ("another subject's mass", setup, "<ScaleTool", "mass", (1.0).__add__),
    ):
        with restoring(path):
            change_number(path, after, tag, function)
            found[name] = natgait.validate(setup, reference)
    with restoring(reference):
        text = re.sub(r"(?s)<Marker name.*?</Marker>", "", reference.read_text(), count=1)
        reference.write_text(text)
        found["a marker missing"] = natgait.validate(setup, reference)
    report(folder.name, "spoilt or stale", found)

    scaling, theirs = (
        run_scale(read_scale_setup(setup, Notes()), Notes()),
        natgait.load_model(reference),
    )
    spoilt = folder / "spoilt.osim"

    def passes(markers) -> bool:
        spoilt.write_bytes(osim_bytes(replace(theirs, marker_set=tuple(markers))))
        return natgait.validate(setup, spoilt).passed

    def with_marker_moved(name: str, size: float):
        for marker in theirs.marker_set:
            location = np.add(marker.location, (size / 1000 * (marker.name == name), 0, 0))
            yield replace(marker, location=tuple(location.tolist()))

    def with_pose_off(label: str, size: float):
        turn = np.radians(size) * (np.array(theirs.coordinate_names) == label)
        return place_markers(
            scaling.scaled_model, scaling.pose.fit.values[0] + turn, scaling.static
        )

    with patch("natgait._workflows.validate.run_scale", lambda *_: scaling):
        least = {}
        for name in [marker.name for marker in theirs.marker_set][::4]:
            size = smallest_caught(
                (2, 5, 10, 25), lambda x, n=name: passes(with_marker_moved(n, x))
            )
            least.setdefault(size, []).append(name)
        for size, names in least.items():
            row(folder.name, "one marker moved (mm)", f"caught from {size}", ", ".join(names))
        for label in ("pelvis_tilt", "hip_rotation_r", "knee_angle_r", "ankle_angle_r"):
            size = smallest_caught(DEGREES, lambda x, c=label: passes(with_pose_off(c, x)))
            row(folder.name, "placed in another pose (°)", f"caught from {size}", label)


def analyze(folder: Path) -> None:
    if not (DATA / "setups" / folder.name).is_dir():
        return
    for path in (DATA / "setups" / folder.name).glob("*.xml"):
        text = re.sub(r"(<final_time>|<end_time>)[^<]*", r"\g<1>0.86", path.read_text())
        (folder / path.name).write_text(text)
    motion = '<Kinematics name="Kinematics"/><BodyKinematics name="Bodies"/>'
    motion += '<PointKinematics name="Point"><body_name>calcn_r</body_name></PointKinematics>'
    text = (folder / "so_setup.xml").read_text()
    (folder / "motion_setup.xml").write_text(
        re.sub("(?s)<StaticOptimization .*</StaticOptimization>", motion, text)
    )
    results = folder / "results"
    for kind in ("muscle_analysis", "motion", "so", "joint_reaction"):
        setup = folder / f"{kind}_setup.xml"
        oracle.run_tool("AnalyzeTool", setup)
        sound = natgait.validate(setup, results)
        row(folder.name, f"{kind}, sound", sound.verdict)
        found = {}
        sections = [section for section in sound.sections if section.title != "Effort"]
        for number, section in enumerate(sections):
            [path] = results.glob(f"*_{section.title}.sto")
            peaks = np.abs(section.theirs.values).max(axis=0)
            label = section.theirs.labels[peaks.argmax()]
            ways = spoilings(label) if number == 0 else {}
            if peaks.max() > 1e-4:
                ways["5% of the peak in one frame"] = offset(label, 0.05 * peaks.max(), 2)
            for name, spoil in ways.items():
                found[f"{section.title}: {name}"] = validate_spoilt(setup, results, spoil, path)
        with restoring(path):
            path.unlink()
            found["a file missing"] = natgait.validate(setup, results)
        found["another filter"] = after_change(
            setup, results, setup, lambda p: set_tags(p, lowpass_cutoff_frequency_for_coordinates=4)
        )
        report(folder.name, f"{kind}, spoilt", found)
    path, setup = next(results.glob("*_activation.sto")), folder / "so_setup.xml"

    def passes(size):
        return validate_spoilt(setup, results, offset("soleus_r", size), path).passed

    size = smallest_caught((0.002, 0.005, 0.01, 0.02, 0.05), passes)
    row(folder.name, "an activation's offset", f"caught from {size}")


def live(folder: Path) -> None:
    """Each of OpenSim's three optimisers at several accuracies: how near it comes to the bound."""
    setup, text = folder / "ik_setup.xml", (folder / "model.osim").read_text()
    start = read_storage(folder / "ik.mot", Notes()).time[-25]
    plain = re.sub(r"(?s)<CoordinateCouplerConstraint .*?</CoordinateCouplerConstraint>", "", text)
    models = {"couplers": text, "locks": plain} if plain != text else {}
    plain = re.sub(r"<locked>\s*\w+\s*<", "<locked>false<", plain)
    for name, flag in (("clamps", "true"), ("neither", "false")):
        models[name] = re.sub(r"<clamped>\s*\w+\s*<", f"<clamped>{flag}<", plain)
    for name, model in models.items():
        (folder / "model.osim").write_text(model)
        for accuracy in (1e-3, 1e-4, 1e-5, 1e-7):
            set_tags(setup, accuracy=accuracy, time_range=f"{start} {start + 0.2}")
            found = natgait.validate(setup)
            share = found.table["peak"]["gradient"]
            largest = found.table.query("unit == 'deg'")["difference"].max()
            note = f"gradient at {share:.2f} of the bound, angles up to {largest:.2f}° apart"
            row(folder.name, f"{name}, {accuracy:g}", found.status, note)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        "ik": inverse_kinematics,
        "id": inverse_dynamics,
        "scale": scale,
        "analyze": analyze,
        "live": live,
    }
    for word in sys.argv[1:] or parts:
        heading("Trial", word, "Finding", "Which")
        for trial in TRIALS:
            with TemporaryDirectory() as temporary:
                parts[word](copied(f"trials/{trial}", Path(temporary, trial)))
