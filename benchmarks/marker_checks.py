"""How often the marker checks mend or name a fault that is put into sound public captures.

    python benchmarks/marker_checks.py

It prints its table of docs/accuracy.md, in about two minutes.
"""

import sys
from collections import Counter
from dataclasses import replace
from itertools import combinations, permutations
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from natgait._stages.kinematics import track_built_in_body
from natgait._stages.marker_protocol import choose_marker_set
from natgait._stages.read import read_capture, read_static
from natgait.converters.axes import to_opensim_axes
from natgait.core.notes import Notes
from natgait.core.options import LabOptions
from natgait.models.feet import leg_coordinates
from natgait.solver.kinematics.outliers import fit_without_outliers
from natgait.solver.kinematics.regions import mirror_pairs
from natgait.subject.built_in_body import (
    Person,
    apply_protocol_labels,
    seen_positions,
    subject_model,
)
from natgait.subject.static_checks import check_static
from tests.support.data import DATA
from tests.support.labs import LABS, RUNNERS

LANDMARKS = ("asis", "sacrum", "thigh", "knee", "ankle", "heel", "metatarsal", "hallux", "toe")
DISPLACED = ("asis_r", "knee_lateral_r", "knee_medial_l", "ankle_lateral_l", "heel_r")
GROUPS = (("calcn", "toes"), ("calcn", "toes", "tibia", "femur"), ("",))
LOWER_BODY = ("ASI", "PSI", "SACR", "THI", "KNE", "TIB", "ANK", "HEE", "TOE")


def read(trial, static, endings=("",)):
    """The static trial, the trial and their set, with the labels that have one of `endings`."""
    capture = to_opensim_axes(read_capture(trial, LabOptions(), Notes()), Notes())
    standing = read_static(static, LabOptions(), Notes(), capture).markers
    protocol = choose_marker_set(standing, capture.markers, static, None, {}, Notes()).markers
    both = [
        apply_protocol_labels(markers, protocol, {}, Notes())
        for markers in (standing, capture.markers)
    ]
    kept = [m.only([i for i, name in enumerate(m.names) if name.endswith(endings)]) for m in both]
    return (*kept, protocol)


def laboratories():
    adults, children = sorted((LABS / "adults").iterdir()), sorted(DATA.glob("walks/hc*"))
    runners = [LABS / "runners" / person for person in RUNNERS]
    yield "adults", [read(p / "comfortable.c3d", p / "static.c3d") for p in adults]
    yield "runners", [read(p / "Run_3.trc", p / "static.trc") for p in runners]
    for name, endings in (("children", ("",)), ("children, lower body", LOWER_BODY)):
        yield name, [read(p / "straight.c3d", p / "static.c3d", endings) for p in children]


def check(static, trial, protocol):
    mended = check_static(static, trial, protocol, notes := Notes())
    return mended.positions, [found.code for found in notes.diagnostics]


def static_faults(subjects):
    """Each spoilt static trial's kind of fault, and whether it was mended or named."""
    random = np.random.default_rng(0)
    for (static, _, protocol), (_, trial, _) in permutations(subjects, 2):
        codes = check(static, trial, protocol)[1]
        yield "another person's static trial, named", "static-other-subject" in codes
    for static, trial, protocol in subjects:
        yield "sound static trial, nothing said", not check(static, trial, protocol)[1]
        found = protocol.landmark_labels(seen_positions(static))
        labels = {label for name in found if name.startswith(LANDMARKS) for label in found[name]}
        for a, b in combinations(sorted(map(static.names.index, labels)), 2):
            spoilt = static.positions.copy()
            spoilt[:, [a, b]] = spoilt[:, [b, a]]
            mended = check(replace(static, positions=spoilt), None, protocol)[0]
            yield "two landmarks exchanged, mended", np.array_equal(mended, static.positions, True)
        for size in (0.02, 0.03, 0.05):
            for name in (name for name in 3 * DISPLACED if name in found):
                spoilt, way = static.positions.copy(), random.normal(size=3)
                spoilt[0, static.names.index(found[name][0])] += size * way / np.linalg.norm(way)
                for basis, moving in (("with the trial", trial), ("by symmetry alone", None)):
                    codes = check(replace(static, positions=spoilt), moving, protocol)[1]
                    yield f"a landmark {100 * size:.0f} cm off, named {basis}", bool(codes)


def trial_faults(static, trial, protocol):
    """Whether each exchange of sides leaves the legs' angles within a degree of the sound ones."""
    seen = [name for name, own in zip(trial.names, trial.seen.mean(0), strict=True) if own > 0.5]
    model = subject_model(static, protocol, Person(70.0), seen, Notes())

    def fit(markers, notes):
        return track_built_in_body(model, markers, {}, notes)

    sound = fit(fit(trial, Notes()).markers.rows(slice(round(2 * trial.rate))), Notes())
    markers, legs, third = sound.markers, leg_coordinates(model), len(sound.markers.time) // 3
    for group in GROUPS:
        pairs = mirror_pairs(markers.names)
        pairs = np.array([p for p in pairs if sound.problem.markers[p[0]].body.startswith(group)])
        for rows in (
            slice(third, third + round(0.15 * trial.rate)),
            slice(third, None),
            slice(None),
        ):
            spoilt = markers.positions.copy()
            spoilt[rows][:, pairs] = spoilt[rows][:, pairs[:, ::-1]]
            values = fit_without_outliers(
                fit, replace(markers, positions=spoilt), Notes()
            ).fit.values
            same = values.shape == sound.fit.values.shape
            mended = same and np.abs(values - sound.fit.values)[:, legs].max() < np.radians(1)
            yield "feet, legs or sides exchanged in the trial, mended", mended


def main():
    for name, subjects in laboratories():
        outcomes = [*static_faults(subjects), *trial_faults(*subjects[-1])]
        print(name)
        for fault, count in Counter(fault for fault, _ in outcomes).items():
            print(f"  {fault}: {sum(ok for own, ok in outcomes if own == fault)} of {count}")


if __name__ == "__main__":
    main()
