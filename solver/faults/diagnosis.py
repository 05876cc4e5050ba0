"""From the plates and the motion to the faults that explain their disagreement, in order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from natgait.core.arrays import Array, Mask, norm, runs
from natgait.solver.faults.comparison import Comparison
from natgait.solver.faults.competition import Candidate, compete, corrected_plates
from natgait.solver.faults.corrections import Term, earlier, level_axes
from natgait.solver.faults.dead_channels import dead_channels, with_usual_channel
from natgait.solver.faults.effect import Effect, leg_moments, peak_change
from natgait.solver.faults.expectation import Expectation, expectation_of
from natgait.solver.faults.hypotheses import Kind, Part
from natgait.solver.faults.misfit import Misfit
from natgait.solver.faults.plate_use import PlateContact, PlateGroup, PlateUse, plate_use
from natgait.solver.faults.timing import fine_lag, rough_lag, under_other_foot
from natgait.solver.gait.biped import Gait

# The least evidence for which a fault is named: the first, and any further one. These and the sizes
# below were chosen on the tuning laboratories' sound and spoilt trials.
_EVIDENCE = 7.0
_FURTHER_EVIDENCE = 25.0
# With this much evidence, and this much more than for any other fault, there is no doubt.
_CERTAIN = 40.0
_CERTAIN_LEAD = 12.0
# Soft tissue makes the plates seem this much later (s), and a lag is named this far (s) from that.
_USUAL_LAG = 0.006
_LEAST_LAG = 0.0185
# The least that is named of an offset (m) along the walk and across it,
_LEAST_OFFSET = np.array([0.022, 0.018])
# of a turn about the vertical and of a tilt (rad),
_LEAST_TURN = np.radians(4.5)
_LEAST_TILT = np.radians(1.8)
_LEAST_TILT_OF_ONE = np.radians(2.8)
# of a gain's logarithm: of the vertical force, and of a level one,
_LEAST_VERTICAL_GAIN = 0.09
_LEAST_LEVEL_GAIN = 0.15
# and of the share of body weight that is missing: in all, and for a while.
_LEAST_MASS = 0.05
_LEAST_SUPPORT = 0.07
# A fault of a continuous size is named only if it moves some peak moment by this share.
_LEAST_EFFECT = 0.1
# The most faults that are corrected in turn, named or not.
_ROUNDS = 3
# Plates that would not show an offset of this much (m) along the walk have not been checked.
_BLIND_OFFSET = 0.1
# The fewest bins of time that are compared.
_LEAST_BINS = 3


@dataclass(frozen=True, eq=False)
class Fault:
    """A fault of one `kind`, in a `part` of the `groups` of plates, or of all if there are none.

    Its `size` is an offset forward and to the right (m), a turn or tilt (rad), a gain, a lag (s),
    or a share of the weight. `frames` (feet, frames) are those that it touches.
    """

    kind: Kind
    part: Part
    size: tuple[float, ...]
    frames: Mask
    groups: Sequence[PlateGroup] = ()
    effect: Effect = field(default_factory=Effect)
    evidence: float = np.inf
    is_certain: bool = False


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The `faults`, of which the first explains most.

    `excess` is the misfit that remains once those are corrected, over that of sound
    plates. Where too little is on the plates to tell a fault, they are not `checked`.
    """

    expected: Expectation
    faults: list[Fault]
    excess: float = 0.0
    checked: bool = False


def diagnose(
    gait: Gait, plates: Array, contacts: Sequence[PlateContact], trunk_seen: bool, shown: Mask
) -> Diagnosis:
    """Judge `plates` (feet, frames, 6), the measured wrenches about the ground's origin.

    `contacts` say which plate measured what, where that is known. Every frame is evidence, but a
    fault that leaves the frames `shown` (frames,) alone is not named.
    """
    expected, faults = expectation_of(gait, trunk_seen), []
    wrong, swings = under_other_foot(expected, plates)
    vertical = (plates[:, :, :3] @ gait.up).clip(min=0)
    if vertical[wrong].sum() > 0.9 * vertical.sum():
        faults.append(Fault(Kind.SWAPPED, Part.ALL, (), wrong | wrong[::-1], is_certain=swings))
        plates, contacts = plates[::-1], [replace(c, foot=1 - c.foot) for c in contacts]
    elif swings:
        # Single steps on the other foot's plate are left out of the analysis too.
        plates = plates * ~wrong[..., None]
    plates, use, lag = _remove_lag(expected, plates, contacts, faults)
    comparison = Comparison(expected, plates, use)
    if not _has_loads(comparison):
        return Diagnosis(expected, faults)
    if dead := _dead(comparison):
        return Diagnosis(expected, [*faults, *dead, *_of_weight(comparison)], checked=True)
    misfit = Misfit.of(comparison)
    candidates = compete(comparison, misfit, lag)
    corrected, found = _in_turn(comparison, candidates, lag, shown, bool(faults))
    weight = _of_weight(corrected if any(map(_changes_weight, found)) else comparison)
    if any(fault.kind is Kind.SUPPORT for fault in weight):
        # A hand that takes weight pushes and pulls too, which would look like a fault of a plate.
        found = [fault for fault in found if fault.kind in (Kind.MASS, Kind.LAG)]
    rest = corrected if shown.all() else replace(corrected, use=corrected.use.within(shown))
    excess = (
        (misfit if rest is comparison else Misfit.of(rest)).excess(rest)
        if _has_loads(rest)
        else 0.0
    )
    return Diagnosis(
        expected, [*faults, *found, *weight], excess, _can_tell(comparison, candidates)
    )


def _has_loads(comparison: Comparison) -> bool:
    return bool(
        comparison.use.groups and len(comparison.frames) and comparison.firm.sum() >= _LEAST_BINS
    )


def _changes_weight(fault: Fault) -> bool:
    is_vertical = fault.kind is Kind.GAIN and fault.part in (Part.ALL, Part.FORCE_UP)
    return is_vertical or fault.kind in (Kind.LAG, Kind.MASS)


def _can_tell(comparison: Comparison, candidates: Sequence[Candidate]) -> bool:
    """Whether the plates ever hold the whole body, and would show a gross offset."""
    forward = level_axes(comparison.expected.gait.up) @ comparison.axes[0, 0]
    offsets = [own for own in candidates if own.hypothesis.kind is Kind.OFFSET]
    deviation = min(float(norm(own.deviations[:2] * forward)) for own in offsets)
    return bool(
        comparison.whole.sum() >= _LEAST_BINS and np.sqrt(_EVIDENCE) * deviation < _BLIND_OFFSET
    )


def _remove_lag(
    expected: Expectation, plates: Array, contacts: Sequence[PlateContact], faults: list[Fault]
) -> tuple[Array, PlateUse, float]:
    """The plates without a lag that is slight or plain, their use, and a lag (s) that is neither.

    A plain one, which no other fault can imitate, is added to the `faults`.
    """
    rate, rough = expected.gait.rate, rough_lag(expected, plates)
    moved = earlier(plates, rough * rate)
    shifted = [replace(c, span=(c.span[0] - rough, c.span[1] - rough)) for c in contacts]
    use = plate_use(expected, moved, shifted)
    fine = fine_lag(expected, moved, use.whole, min(abs(rough), 0.06))
    lag = rough + (fine or 0.0)
    if rough and abs(lag) > (0.04 if fine is not None else 0.07):
        in_time = earlier(plates, lag * rate)
        effect = _effect(expected, plates, in_time, use.loaded)
        faults.append(Fault(Kind.LAG, Part.ALL, (lag,), use.loaded, effect=effect))
        return in_time, use, 0.0
    if rough:
        use = plate_use(expected, plates, contacts)
    if fine is not None and abs(lag - _USUAL_LAG) > _LEAST_LAG:
        return plates, use, lag
    return earlier(plates, lag * rate * (fine is not None)), use, 0.0


def _dead(comparison: Comparison) -> list[Fault]:
    found, faults = dead_channels(comparison), []
    for part in dict.fromkeys(part for parts in found.values() for part in parts):
        groups = [group for group, parts in found.items() if part in parts]
        frames = np.any([group.frames for group in groups], axis=0)
        usual = with_usual_channel(comparison, comparison.plates, frames, part)
        effect = _effect(comparison.expected, comparison.plates, usual, frames)
        groups = groups if len(groups) < len(found) or len(groups) == 1 else []
        faults.append(Fault(Kind.DEAD, part, (0.0,), frames, groups, effect))
    return faults


def _in_turn(
    comparison: Comparison, candidates: list[Candidate], lag: float, shown: Mask, has_fault: bool
) -> tuple[Comparison, list[Fault]]:
    """Correct the likeliest fault and let the rest compete again, until none has evidence.

    A fault that is too small to name is corrected all the same, so that it hides no other.
    """
    expected, faults = comparison.expected, list[Fault]()
    for done in range(_ROUNDS):
        if done:
            candidates = compete(comparison, Misfit.of(comparison), lag)
        best = candidates[0]
        if best.evidence < (_FURTHER_EVIDENCE if faults or has_fault else _EVIDENCE):
            break
        fault, use = _fault(comparison, candidates, lag), comparison.use
        if fault.kind is Kind.LAG:
            plates, lag = earlier(comparison.plates, lag * expected.gait.rate), 0.0
        elif fault.kind is Kind.MASS:
            plates, fault = comparison.plates / use.share, replace(fault, size=(use.share,))
        else:
            plates = corrected_plates(comparison, best)
        fault = replace(fault, effect=_effect(expected, comparison.plates, plates, fault.frames))
        is_new = _is_sizeable(fault) and not any(_is_repeat(fault, other) for other in faults)
        if is_new and (shown.all() or _fits_better(comparison, plates, shown)):
            faults.append(fault)
        comparison = Comparison(expected, plates, use.with_vertical_force(expected, plates))
        if not _has_loads(comparison):
            break
    return comparison, faults


def _fits_better(comparison: Comparison, plates: Array, shown: Mask) -> bool:
    """Whether the corrected `plates` are the better ones in the frames `shown` too."""
    part = replace(comparison, use=comparison.use.within(shown))
    if not _has_loads(part):
        return bool(part.use.groups)
    misfit, changes = Misfit.of(part), part.channels(part.bin_means(plates) - part.measured)
    rows = [np.array([own, own + x]) for own, x in zip(part.residuals, changes, strict=True)]
    before, after = misfit.total(np.diagonal(misfit.products(rows), axis1=1, axis2=2).T)
    return bool(after < before)


def _is_repeat(fault: Fault, other: Fault) -> bool:
    return fault.kind is other.kind and bool((fault.frames & other.frames).any())


def _fault(comparison: Comparison, candidates: Sequence[Candidate], lag: float) -> Fault:
    """The best candidate as a fault, with no effect yet."""
    (best, rival), groups = candidates[:2], comparison.use.groups
    hypothesis, own = best.hypothesis, best.scope.groups
    return Fault(
        hypothesis.kind,
        hypothesis.part,
        (lag,) if hypothesis.kind is Kind.LAG else _size(comparison, best),
        best.scope.frames,
        own if len(own) < len(groups) or len(own) == 1 else (),
        evidence=best.evidence,
        is_certain=best.evidence > max(_CERTAIN, rival.evidence + _CERTAIN_LEAD),
    )


def _size(comparison: Comparison, candidate: Candidate) -> tuple[float, ...]:
    """The fault is the opposite of its correction."""
    kind, amounts = candidate.hypothesis.kind, candidate.amounts
    if kind is Kind.OFFSET:
        own = candidate.scope.frames.any(axis=0)
        axes = comparison.expected.axes[own, ::2].mean(axis=0)
        offset = -amounts[:2] @ level_axes(comparison.expected.gait.up)
        return tuple((axes @ offset / norm(axes).clip(min=1e-9)).tolist())
    if kind is Kind.TURNED:
        return (-(candidate.hypothesis.angle or float(np.arctan(amounts[0]))),)
    if kind is Kind.TILTED:
        return (
            float(np.arctan(norm(candidate.numbers[[Term.FORCE_UP_TO_X, Term.FORCE_UP_TO_Z]]))),
        )
    return (1 / (1 + float(amounts[0])),) if kind in (Kind.GAIN, Kind.MASS) else (-1.0,)


def _is_sizeable(fault: Fault) -> bool:
    """Whether a fault is beyond what sound captures show, and large enough to matter."""
    size = fault.size[0]
    if fault.kind is Kind.MASS:
        return abs(size - 1) > _LEAST_MASS
    if fault.kind is Kind.OFFSET:
        is_large = bool(norm(np.array(fault.size) / _LEAST_OFFSET) > 1)
    elif fault.kind is Kind.TURNED:
        is_large = abs(size) > _LEAST_TURN
    elif fault.kind is Kind.TILTED:
        is_large = size > (_LEAST_TILT_OF_ONE if fault.groups else _LEAST_TILT)
    elif fault.kind is Kind.GAIN:
        least = (
            _LEAST_VERTICAL_GAIN if fault.part in (Part.ALL, Part.FORCE_UP) else _LEAST_LEVEL_GAIN
        )
        is_large = abs(np.log(size)) > least
    else:
        return fault.kind is Kind.LAG or fault.is_certain or fault.effect.share > _LEAST_EFFECT
    return is_large and fault.effect.share > _LEAST_EFFECT


def _effect(expected: Expectation, measured: Array, corrected: Array, frames: Mask) -> Effect:
    wrong, right = (leg_moments(expected.gait, own, expected.axes) for own in (measured, corrected))
    return peak_change(expected.gait, wrong, right, frames)


def _of_weight(comparison: Comparison) -> list[Fault]:
    """The weight that the plates lack or have in excess: throughout, and for a while."""
    expected, use, faults = comparison.expected, comparison.use, []
    gait = expected.gait
    missing = (expected.required - comparison.plates.sum(axis=0))[:, :3] @ gait.up * use.whole
    missing = gait.smooth(missing, 0.3) / gait.weight
    # At an end of the measured frames, an impact and its blurred image no longer cancel.
    inner = gait.smooth(np.pad(1.0 * use.whole, 1), 0.3)[1:-1] > 0.9
    missing -= np.percentile(missing[inner], 20) if inner.any() else 0.0
    held = inner & (missing > _LEAST_SUPPORT)
    if any(run.stop - run.start > gait.frames(0.3) for run in runs(held)):
        most = float(missing[held].max())
        faults.append(Fault(Kind.SUPPORT, Part.ALL, (most,), np.array([held, held])))
    if abs(use.share - 1) > _LEAST_MASS:
        faults.append(Fault(Kind.MASS, Part.ALL, (use.share,), use.loaded))
    return faults
