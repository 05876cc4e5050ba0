"""A diagnosis in the user's words."""

import numpy as np

from natgait.core.arrays import time_spans
from natgait.core.diagnostics import KINETICS, WHEN, Diagnostic, Grade
from natgait.core.errors import listing
from natgait.models.feet import SIDE_NAMES
from natgait.solver.faults.corrections import level_axes
from natgait.solver.faults.diagnosis import Diagnosis, Fault
from natgait.solver.faults.expectation import Expectation
from natgait.solver.faults.hypotheses import Kind, Part

# A fault makes a result unusable if it moves a peak moment by this share, and has firm evidence.
_LARGE_EFFECT = 0.3
# With less evidence than this, a fault is only suspected.
_FIRM_EVIDENCE = 15.0
# A lag of this much (s) makes a result unusable too, as does a mass that is wrong by this share.
_LARGE_LAG = 0.05
_LARGE_MASS = 0.25

# A misfit of this many times the usual one is reported, even if nothing explains it.
_UNEXPLAINED = 10.0

_CHANNELS = "Check the channels' order, signs and scale factors in the plate's setup"
_ADVICE = {
    Kind.OFFSET: "Check the plate's corners and origin against the cameras' calibration",
    Kind.TURNED: "Check the order of the plate's corners, and its axes against the cameras'",
    Kind.TILTED: "Check the plate's level and zero, and the vertical of the cameras' calibration",
    Kind.GAIN: "Check the amplifier's range and the plate's calibration",
    Kind.REVERSED: _CHANNELS,
    Kind.EXCHANGED: _CHANNELS,
    Kind.DEAD: "Check that channel's cable and amplifier, and its number in the plate's setup",
    Kind.LAG: "Check the synchronisation of the plates and the cameras",
    Kind.SWAPPED: "Check which foot each load is given to, and the sides of the markers' labels",
    Kind.SUPPORT: "Leave those times out with --start and --end, or measure that load",
}


def diagnostics_of(
    diagnosis: Diagnosis, mended: Fault | None, mass_advice: str
) -> list[Diagnostic]:
    """One for each fault, and one if the plates could not be checked.

    The fault that was `mended` says so. `mass_advice` says how this command is given a mass.
    """
    expected, found = diagnosis.expected, list[Diagnostic]()
    for fault in diagnosis.faults:
        message = _SENTENCES[fault.kind](expected, fault)
        grade = Grade.UNUSABLE if _is_large(fault) else Grade.WRONG
        if fault.evidence < _FIRM_EVIDENCE and fault.kind not in (Kind.MASS, Kind.LAG):
            message, grade = f"it seems that {message}", Grade.DOUBTFUL
        if fault is mended:
            done = "exchanged" if fault.kind is Kind.SWAPPED else "reversed again"
            message, grade = f"{message}, so they have been {done}", Grade.DOUBTFUL
        elif fault.effect.share > 0.05 and fault.kind not in (Kind.MASS, Kind.LAG):
            share, joint = fault.effect.share, fault.effect.joint
            message += (
                f", which moves a peak moment of {joint} by about {round(share * 20) / 20:.0%}"
            )
        times = time_spans(expected.gait.time, fault.frames.any(axis=0))
        found.append(
            Diagnostic(
                fault.kind.value,
                # A further fault never outranks the one that explains most.
                max([grade, *(other.grade for other in found[:1] if mended is None)]),
                message,
                _ADVICE.get(fault.kind, mass_advice),
                times if fault.groups or fault.kind is Kind.SUPPORT else (),
                _side(expected, fault),
                KINETICS,
                is_cause=True,
            )
        )
    if not found and diagnosis.excess > _UNEXPLAINED:
        message = (
            f"the plates and the motion disagree {np.sqrt(diagnosis.excess):.0f} times as much as "
            "in a sound trial, and no one fault of the plates explains it"
        )
        advice = "Check the markers, the plates, and whether anything but the feet holds the body"
        found.append(
            Diagnostic("plates-disagree", Grade.DOUBTFUL, message, advice, quantities=KINETICS)
        )
    if not diagnosis.checked and not found:
        message = "too little of the motion is on the plates to check them against it"
        advice = "Check the same plates in a trial with a whole step on each"
        found.append(
            Diagnostic("plates-unchecked", Grade.DOUBTFUL, message, advice, quantities=KINETICS)
        )
    return found


def _is_large(fault: Fault) -> bool:
    if fault.kind is Kind.MASS:
        return abs(fault.size[0] - 1) > _LARGE_MASS
    if fault.kind is Kind.LAG:
        return abs(fault.size[0]) > _LARGE_LAG
    is_firm = fault.effect.share > _LARGE_EFFECT and fault.evidence > _FIRM_EVIDENCE
    return is_firm or fault.kind is Kind.SWAPPED


def _side(expected: Expectation, fault: Fault) -> str:
    feet = np.flatnonzero(fault.frames.any(axis=1))
    return SIDE_NAMES[expected.gait.feet[feet[0]].side] if len(feet) == 1 else ""


def _plate(expected: Expectation, fault: Fault) -> str:
    """The plates at fault, as a singular subject."""
    if not fault.groups:
        return "every plate"
    if all(group.center is not None for group in fault.groups):
        names = sorted(name for group in fault.groups for name in group.names)
        return f"plate {names[0]}" if len(names) == 1 else f"each of plates {listing(names)}"
    side = _side(expected, fault)
    return f"the plate under the {f'{side} foot' if side else 'feet'} at {WHEN}"


def _channel(expected: Expectation, fault: Fault) -> str:
    """The part at fault, by its direction for the subject."""
    forward = expected.axes[fault.frames.any(axis=0), 0]
    along_x, along_z = np.abs(forward @ level_axes(expected.gait.up).T).mean(axis=0)
    x, z = ("fore-aft", "sideways") if along_x >= along_z else ("sideways", "fore-aft")
    return {
        Part.ALL: "load",
        Part.FORCES: "horizontal force",
        Part.FORCE_X: f"{x} force",
        Part.FORCE_Z: f"{z} force",
        Part.FORCE_UP: "vertical force",
        Part.POINTS: "centre of pressure",
        Part.POINT_X: f"{x} centre of pressure",
        Part.POINT_Z: f"{z} centre of pressure",
        Part.AXIS_X: f"{x} axis",
        Part.AXIS_Z: f"{z} axis",
    }[fault.part]


def _describe_offset(expected: Expectation, fault: Fault) -> str:
    forward, right = 100 * np.array(fault.size)
    return (
        f"{_plate(expected, fault)} has a spatial offset: its centre of pressure lies "
        f"{abs(forward):.1f} cm {'ahead of' if forward > 0 else 'behind'} and {abs(right):.1f} cm "
        f"to the {'right' if right > 0 else 'left'} of where the feet and the motion put it"
    )


def _describe_rotation(expected: Expectation, fault: Fault) -> str:
    degrees = round(np.degrees(fault.size[0]))
    way = "" if abs(degrees) == 180 else " anticlockwise" if degrees > 0 else " clockwise"
    return f"{_plate(expected, fault)} is turned by {abs(degrees)} degrees{way}, seen from above"


def _describe_tilt(expected: Expectation, fault: Fault) -> str:
    return (
        f"the force of {_plate(expected, fault)} is tilted by {np.degrees(fault.size[0]):.1f} "
        "degrees from what the motion needs"
    )


def _describe_gain(expected: Expectation, fault: Fault) -> str:
    verb = "travels" if fault.part.is_point else "reads"
    partly = fault.part is Part.ALL and fault.size[0] < 1
    return (
        f"the {_channel(expected, fault)} of {_plate(expected, fault)} {verb} {fault.size[0]:.0%} "
        f"of what the motion needs: its gain is wrong{', or the foot is partly off it' * partly}"
    )


def _describe_reversal(expected: Expectation, fault: Fault) -> str:
    if fault.part is Part.FORCES:
        return f"both horizontal forces of {_plate(expected, fault)} have the wrong sign"
    return f"the {_channel(expected, fault)} of {_plate(expected, fault)} has the wrong sign"


def _describe_exchange(expected: Expectation, fault: Fault) -> str:
    return f"the fore-aft and sideways forces of {_plate(expected, fault)} are exchanged"


def _describe_dead_channel(expected: Expectation, fault: Fault) -> str:
    return f"the {_channel(expected, fault)} of {_plate(expected, fault)} is dead: it hardly varies"


def _describe_lag(_: Expectation, fault: Fault) -> str:
    lag = fault.size[0]
    return (
        f"there is a time lag: the plates are {1000 * abs(lag):.0f} ms "
        f"{'later' if lag > 0 else 'earlier'} than the markers"
    )


def _describe_mass(expected: Expectation, fault: Fault) -> str:
    share, mass = fault.size[0], expected.gait.dynamics.model.mass
    other = "a hand rail, harness or seat carries weight" if share < 1 else "a load is carried"
    return (
        f"the plates carry {share * mass:.1f} kg, {share:.0%} of this model's {mass:.1f} kg: its "
        f"mass is not the subject's, or {other}, or the plates' gain is wrong"
    )


def _describe_swap(_: Expectation, __: Fault) -> str:
    return "the feet are swapped in the loads: each foot's load acts under the other foot"


def _describe_support(_: Expectation, fault: Fault) -> str:
    return (
        f"a hand rail, harness or seat takes up to {fault.size[0]:.0%} of body weight at {WHEN}, "
        "which the plates carry elsewhere"
    )


_SENTENCES = {
    Kind.OFFSET: _describe_offset,
    Kind.TURNED: _describe_rotation,
    Kind.TILTED: _describe_tilt,
    Kind.GAIN: _describe_gain,
    Kind.REVERSED: _describe_reversal,
    Kind.EXCHANGED: _describe_exchange,
    Kind.DEAD: _describe_dead_channel,
    Kind.LAG: _describe_lag,
    Kind.MASS: _describe_mass,
    Kind.SWAPPED: _describe_swap,
    Kind.SUPPORT: _describe_support,
}
