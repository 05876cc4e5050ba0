"""The verdict on sound trials, and on the same trials spoilt in the ways of a laboratory.

    python benchmarks/verdict.py [tuning | held-out] [--cases N | --all] [--only WORD] [--verbose]

Each case is one run of `natgait.run`. By default a seeded sample of both sets of laboratories is
run, which takes about ten minutes. docs/accuracy.md has the figures.

A peak is the largest moment per kilogram of hip flexion, hip adduction, the knee or the ankle,
while that foot is on a plate. tests/support/sound_trials.py splits the laboratories.
"""

import argparse
import copy
import re
import sys
import time
import warnings
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from timing import heading, machine, row

sys.path.insert(0, str(Path(__file__).parents[1]))
import natgait
from tests.support.plate_faults import PlateFault, lab_axes, tilted, turned
from tests.support.sound_trials import HELD_OUT, SOUND, TUNING, opened, without_trunk

# A fault matters if it moves a leg's peak moment by more than this share.
MATTERS = 0.15
MOMENTS = ("hip_flexion", "hip_adduction", "knee_angle", "ankle_angle")
GAIN, DEAD, REVERSED = "plate-gain", "plate-channel-dead", "plate-channel-reversed"
EXCHANGED = ("markers-relabelled", "markers-mislabelled")
# The labels of some landmarks in the public trials, after the letter of their side.
HEEL, KNEE = "hee|heel|fcc|cal|calc|ca|heel.top", "kne|fle|knee|knee 1|le|lek"
PELVIS, MEDIAL_KNEE = "asi|asis|ias", "fme|me|mek|mkne|mfc|knee.medial|knem"
NAMED = {GAIN, DEAD, REVERSED, "plate-offset", "plate-turned", "plate-tilted", "plate-lag"}
NAMED |= {"plate-channels-exchanged", "mass-mismatch", "feet-swapped", "other-support"}
CHECKS = (
    "natgait._stages.inverse_dynamics.check_capture",
    "natgait.solver.fit.change.Change.diagnostics",
)


@dataclass(frozen=True)
class Spoiling:
    """`apply(case, random)` edits a case's arguments, and returns False if it cannot."""

    kind: str
    name: str
    codes: tuple[str, ...]
    apply: object


@dataclass
class Case:
    name: str
    arguments: dict
    sound: object


def of_plates(kind, name, codes, fault, scopes=("one", "all")):
    def spoil(scope):
        def apply(case, random):
            recording, names = case.arguments.get("loads") or case.arguments["trial"], None
            if scope == "one":
                frames = recording.plates
                impulses = {
                    n: np.linalg.norm(f.to_numpy()[:, :3], axis=1) for n, f in frames.items()
                }
                loaded = [n for n, own in impulses.items() if np.nanmax(own) > 200]
                names = [loaded[random.integers(len(loaded))]]
            fault.apply(recording, lab_axes(case.arguments["trial"]), names)

        return apply

    codes = (codes,) if isinstance(codes, str) else codes
    return [Spoiling(kind, f"{name}, {scope}", codes, spoil(scope)) for scope in scopes]


def pair(markers, landmark):
    """The right and the left label of a landmark, or nothing."""
    names = list(dict.fromkeys(markers.columns.get_level_values(0)))
    found = [
        [name for name in names if re.fullmatch(f"{side}[ ._]?({landmark})", name, re.IGNORECASE)]
        for side in "rl"
    ]
    return [own[0] for own in found] if all(found) else []


def exchange(role, landmark, seconds=np.inf):
    def apply(case, random):
        if not (recording := case.arguments.get(role)) or not (
            names := pair(recording.markers, landmark)
        ):
            return False
        markers = recording.markers = recording.markers.copy()
        middle = case.sound.plates.filter(like="_vy").max(axis=1).idxmax()
        rows = np.abs(markers.index - middle) < seconds / 2
        right, left = (markers.loc[rows, name].to_numpy(copy=True) for name in names)
        markers.loc[rows, names[0]], markers.loc[rows, names[1]] = left, right

    return apply


def misplace(landmark, metres):
    """A marker that fell off after the static trial, and was put back too high."""

    def apply(case, random):
        recording = case.arguments["trial"]
        if not (names := pair(recording.markers, landmark)):
            return False
        name, markers = names[random.integers(2)], recording.markers.copy()
        markers[name] = markers[name].to_numpy() + metres * lab_axes(recording)[1]
        recording.markers = markers

    return apply


def other_static(case, random):
    own, lab = SOUND[case.name].get("static"), case.name.split("/")[0]
    others = sorted(
        {x["static"] for n, x in SOUND.items() if n.startswith(lab) and x.get("static")} - {own}
    )
    if not others:
        return False
    case.arguments["static"] = others[random.integers(len(others))]


def wrong_mass(factor):
    return lambda case, random: case.arguments.update(mass=factor * case.sound.model.mass)


def swapped_feet(case, random):
    used = [text for text in case.sound.summary["inferences"] if re.match("plate .* foot$", text)]
    feet = {text.split()[1].rstrip(","): "left" if "right" in text else "right" for text in used}
    if not feet or len(feet) < len(used):
        return False
    case.arguments["plate_feet"] = feet


def spoilings():
    found = []
    for size in (-0.08, -0.05, -0.03, 0.03, 0.05, 0.08):
        found += of_plates(
            "offset", f"{100 * size:g} cm along", "plate-offset", PlateFault(offset=(size, 0, 0))
        )
    for size in (0.02, -0.04):
        found += of_plates(
            "offset", f"{100 * size:g} cm across", "plate-offset", PlateFault(offset=(0, 0, size))
        )
    for degrees in (5, 15, 90, 180):
        found += of_plates("turned", f"{degrees} degrees", "plate-turned", turned(degrees))
    found += of_plates("turned", "tilted by 4 degrees", "plate-tilted", tilted(4))
    for gain in (-1, 0, 0.5, 0.75, 1.5, 2):
        kind, code = {-1: ("reversed", REVERSED), 0: ("dead", DEAD)}.get(gain, ("gain", GAIN))
        found += of_plates(kind, f"fore-aft force x {gain}", code, PlateFault(force=(gain, 1, 1)))
        if gain in (-1, 0, 2):
            found += of_plates(
                kind, f"sideways force x {gain}", code, PlateFault(force=(1, 1, gain))
            )
        if gain in (-1, 0, 0.5):
            found += of_plates(
                kind, f"fore-aft centre x {gain}", code, PlateFault(point=(gain, 1, 1))
            )
    found += of_plates("reversed", "both level forces", REVERSED, PlateFault(force=(-1, 1, -1)))
    found += of_plates("reversed", "sideways centre", REVERSED, PlateFault(point=(1, 1, -1)))
    for gain in (0.8, 1.25):
        found += of_plates("gain", f"all x {gain}", GAIN, PlateFault(force=(gain,) * 3), ["one"])
        # One gain on every plate cannot be told from a wrong mass, and that finding names both.
        found += of_plates(
            "gain", f"vertical x {gain}", (GAIN, "mass-mismatch"), PlateFault(force=(1, gain, 1))
        )
    for lag in (-0.1, -0.03, 0.04, 0.2):
        found += of_plates("lag", f"{1000 * lag:g} ms", "plate-lag", PlateFault(lag=lag), ["all"])
    found += [
        Spoiling("mass", f"x {x}", ("mass-mismatch",), wrong_mass(x)) for x in (0.8, 1.2, 2.2)
    ]
    return [
        *found,
        Spoiling("feet", "swapped", ("feet-swapped",), swapped_feet),
        Spoiling("static", "another person's", ("static-other-subject",), other_static),
        Spoiling(
            "static",
            "medial knees exchanged",
            ("static-markers-exchanged",),
            exchange("static", MEDIAL_KNEE),
        ),
        Spoiling("markers", "heels exchanged", EXCHANGED, exchange("trial", HEEL)),
        Spoiling("markers", "heels exchanged for 0.15 s", EXCHANGED, exchange("trial", HEEL, 0.15)),
        Spoiling("markers", "knees exchanged", EXCHANGED, exchange("trial", KNEE)),
        *(
            Spoiling(
                "markers",
                f"{name} {100 * size:g} cm high",
                ("marker-misplaced", "markers-mislabelled", "markers-rejected"),
                misplace(landmark, size),
            )
            for name, landmark in (("pelvis", PELVIS), ("knee", KNEE))
            for size in (0.03, 0.06)
        ),
    ]


def peak_change(result, sound):
    """The largest change of a leg's peak moment per kilogram, over the sound trial's plates."""
    changes = [0.0]
    for side in "rl":
        stance = sound.plates.index[sound.plates[f"ground_force_{side}_vy"] > 20]
        labels = [f"{name}_{side}_moment" for name in MOMENTS]
        ours, theirs = (
            own.forces[labels].reindex(stance, method="nearest").abs().max() / own.model.mass
            for own in (result, sound)
        )
        changes += list((ours / theirs - 1).abs().dropna())
    return max(changes)


def codes_of(result):
    """Those of the verdict's reasons, in order."""
    return [own["code"] for own in result.summary.get("diagnostics", ()) if own["grade"] != "note"]


@contextmanager
def timed_checks(seconds):
    """Add the time that the checks take to `seconds["checks"]`, if this release has them."""
    from pkgutil import resolve_name

    def timed(function):
        def call(*args, **more):
            start = time.process_time()
            result = function(*args, **more)
            seconds["checks"] += time.process_time() - start
            return result

        return call

    with ExitStack() as stack:
        for name in CHECKS if hasattr(natgait.Result, "diagnostics") else ():
            stack.enter_context(mock.patch(name, timed(resolve_name(name))))
        yield


def sound_cases(labs, seconds):
    """Every sound trial of these laboratories, with its trunk markers and without."""
    cases = []
    for name in (name for name in SOUND if name.startswith(labs)):
        for legs_only in (False, True):
            arguments = opened(name)
            if legs_only and not without_trunk(arguments):
                continue
            with timed_checks(seconds if cases else defaultdict(float)):
                start = time.process_time()
                result = natgait.run(**arguments)
                seconds["run"] += (time.process_time() - start) * bool(cases)
            cases.append((legs_only, Case(name, arguments, result)))
    return cases


def sample(cases, count, word):
    """Pairs of a case and a spoiling: all, or each spoiling in turn on a case drawn by lot."""
    random, listed = (
        np.random.default_rng(0),
        [s for s in spoilings() if word in f"{s.kind} {s.name}"],
    )
    if count is None:
        return [(own, spoiling) for spoiling in listed for own in cases]
    labs = [case.name.split("/")[0] for _, case in cases]
    chances = np.array([labs.count(lab) ** -0.5 for lab in labs])
    order = np.concatenate(
        [random.permutation(len(listed)) for _ in range(count // len(listed) + 1)]
    )
    return [
        (cases[random.choice(len(cases), p=chances / chances.sum())], listed[index])
        for index in order[:count]
    ]


def outcome(case, spoiling, seed):
    """The verdict, its codes and the peak's change, or None if the spoiling does not apply."""
    arguments = {key: copy.copy(value) for key, value in case.arguments.items()}
    for recording in (x for x in arguments.values() if isinstance(x, natgait.Recording)):
        recording.plates = {name: frame.copy() for name, frame in recording.plates.items()}
        recording.corners = dict(recording.corners)
    if spoiling.apply(Case(case.name, arguments, case.sound), np.random.default_rng(seed)) is False:
        return None
    try:
        result = natgait.run(**arguments)
    except natgait.InputError:
        return "refused", [], np.inf
    return result.verdict, codes_of(result), peak_change(result, case.sound)


def run_sample(cases, options):
    """For each run: its kind, whether it matters, and then the columns of the table."""
    count = None if options.all else options.cases
    for seed, ((legs_only, case), spoiling) in enumerate(sample(cases, count, options.only)):
        if not (found := outcome(case, spoiling, seed)):
            continue
        verdict, codes, change = found
        true = [code in spoiling.codes for code in codes]
        was_good, is_good = case.sound.verdict == "good", verdict == "good"
        if options.verbose:
            name = case.name + ", legs alone" * legs_only
            row(
                spoiling.kind,
                spoiling.name,
                name,
                verdict,
                *codes[:2],
                f"{change:.0%}",
                any(true[:1]),
            )
        yield (
            spoiling.kind,
            change > MATTERS,
            is_good,
            any(true[:1]),
            was_good,
            was_good and is_good,
        )


def report(title, labs, options):
    print(f"\n{title}")
    seconds = defaultdict(float)
    cases = sound_cases(labs, seconds)
    heading("Sound trials", "Count", "Good", "With a fault of the plates named")
    for legs_only, words in ((False, "As recorded"), (True, "Without the trunk's markers")):
        results = [case.sound for own, case in cases if own == legs_only]
        named = [not NAMED.isdisjoint(codes_of(result)) for result in results]
        row(words, len(results), sum(result.verdict == "good" for result in results), sum(named))
    share = seconds["checks"] / (seconds["run"] - seconds["checks"])
    print(f"\nThey take {seconds['run']:.1f} s, and the checks add {share:.1%}.")
    for legs_only, case in cases if options.verbose else ():
        row(case.name + ", legs alone" * legs_only, case.sound.verdict, *codes_of(case.sound))
    rows = list(run_sample(cases, options))
    heading("Fault", "Runs", "Peak moves", "Good", "Cause first", "Was good", "Still good")
    for kind in [*sorted({own[0] for own in rows}), "all"]:
        table = np.array([own[1:] for own in rows if kind in (own[0], "all")], bool).reshape(-1, 5)
        row(kind, len(table), *table[table[:, 0]].sum(axis=0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("labs", nargs="?", choices=("tuning", "held-out"))
    parser.add_argument("--cases", type=int, default=200, help="spoilt runs for each set")
    parser.add_argument("--all", action="store_true", help="every spoiling of every trial")
    parser.add_argument("--only", default="", help="only the spoilings whose name holds this")
    parser.add_argument("--verbose", action="store_true", help="print each run")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    machine()
    if options.labs != "held-out":
        report("The laboratories on which the thresholds were chosen", TUNING, options)
    if options.labs != "tuning":
        report("The other laboratories", HELD_OUT, options)
