"""Each fault, put into the synthetic walk and run, is found first and alone, with its size."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from natgait.core.arrays import runs
from natgait.core.geometry import center_of_pressure, rotation, wrench
from natgait.models.feet import find_feet
from natgait.solver.dynamics.inverse import solve
from natgait.solver.faults.corrections import earlier
from natgait.solver.faults.diagnosis import diagnose
from natgait.solver.faults.expectation import expectation_of
from natgait.solver.faults.hypotheses import Kind, Part
from natgait.solver.faults.messages import diagnostics_of
from natgait.solver.faults.plate_use import PlateContact
from natgait.solver.gait.biped import Gait
from tests.support.spoiled import TIME, UP, truth
from tests.support.walks import true_loads, walk

SAME = np.eye(3)


@cache
def gait_of(kind):
    of = truth(kind)
    return Gait(TIME, solve(of.model, of.state, {}), find_feet(of.model))


def contacts_of(kind):
    """Each step has a plate of its own, whose centre is beside the foot."""
    found = []
    for foot, load in enumerate(truth(kind).loads):
        for run in runs(load[:, 1] > 20):
            center = center_of_pressure(load[run].sum(axis=0)[None], np.zeros((1, 3)), UP, 99)[0][0]
            span = TIME[run][0], TIME[run][-1]
            found.append(
                (
                    run,
                    PlateContact(
                        f"{foot}{run.start}", foot, span, center + np.array([0.04, 0, 0.05])
                    ),
                )
            )
    return found


def spoilt(kind, force=SAME, point=SAME, offset=0, only=None):
    plates = truth(kind).loads.copy()
    for index, (run, contact) in enumerate(contacts_of(kind)):
        if only in (None, index):
            own, center = plates[contact.foot, run], contact.center
            at, torque = center_of_pressure(own, np.tile(center, (len(own), 1)), UP, 1.0)
            moved = center + (at - center) @ point.T + offset
            plates[contact.foot, run] = wrench(own[:, :3] @ force.T, moved, torque)
    return plates


def faults(kind, plates, trunk_seen=True):
    contacts = [contact for _, contact in contacts_of(kind)]
    found = diagnose(gait_of(kind), plates, contacts, trunk_seen, np.ones(len(TIME), bool))
    assert found.checked
    said = diagnostics_of(found, None, "")
    assert [x.code for x in said if x.is_cause] == [fault.kind for fault in found.faults]
    return found.faults


def turn(degrees, axis=UP):
    return rotation(axis, np.radians(degrees))


@pytest.mark.parametrize("trunk_seen", [True, False])
@pytest.mark.parametrize("kind", ["walk", "run"])
def test_true_plates_have_no_fault(kind, trunk_seen):
    assert faults(kind, truth(kind).loads, trunk_seen) == []


@pytest.mark.parametrize("trunk_seen", [True, False])
@pytest.mark.parametrize("only", [None, 1])
@pytest.mark.parametrize(
    ("spoil", "kind", "part", "size", "error"),
    [
        ({"offset": (0.06, 0, 0)}, Kind.OFFSET, Part.ALL, (0.06, 0), 0.02),
        ({"offset": (0, 0, -0.04)}, Kind.OFFSET, Part.ALL, (0, -0.04), 0.02),
        ({"force": turn(90), "point": turn(90)}, Kind.TURNED, Part.ALL, (np.pi / 2,), 1e-9),
        ({"force": turn(-20), "point": turn(-20)}, Kind.TURNED, Part.ALL, (-0.35,), 0.06),
        ({"force": turn(4, (0, 0, 1))}, Kind.TILTED, Part.ALL, (0.07,), 0.02),
        ({"force": np.diag([0.5, 1, 1])}, Kind.GAIN, Part.FORCE_X, (0.5,), 0.1),
        ({"force": np.diag([0, 1, 1])}, Kind.DEAD, Part.FORCE_X, (0,), 0),
        ({"point": np.diag([0, 1, 1])}, Kind.DEAD, Part.POINT_X, (0,), 0),
        ({"force": np.diag([1, 1, -1])}, Kind.REVERSED, Part.FORCE_Z, (-1,), 0),
        ({"point": np.diag([-1, 1, 1])}, Kind.REVERSED, Part.POINT_X, (-1,), 0),
        ({"force": SAME[::-1]}, Kind.EXCHANGED, Part.FORCES, (-1,), 0),
    ],
)
def test_a_fault_of_one_plate_or_all(spoil, kind, part, size, error, only, trunk_seen):
    (found,) = faults("walk", spoilt("walk", **spoil, only=only), trunk_seen)
    assert (found.kind, found.part) == (kind, part)
    assert found.size == pytest.approx(size, abs=error)
    names = [] if only is None else [(contacts_of("walk")[only][1].name,)]
    assert [group.names for group in found.groups] == names


@pytest.mark.parametrize("kind", ["walk", "run"])
@pytest.mark.parametrize("lag", [0.04, -0.12])
def test_a_lag(kind, lag):
    plates = earlier(truth(kind).loads, -100 * lag)
    (found,) = diagnose(gait_of(kind), plates, [], True, TIME >= 0).faults
    assert found.kind is Kind.LAG and found.size == pytest.approx((lag,), abs=0.004)


def test_one_plates_gain_is_not_taken_for_the_mass():
    (found,) = faults("walk", spoilt("walk", force=1.25 * SAME, only=1))
    assert (found.kind, found.part) == (Kind.GAIN, Part.ALL)
    assert found.size == pytest.approx((1.25,), abs=0.02)


def test_two_faults_are_both_found():
    found = faults("run", 1.3 * spoilt("run", offset=(0.1, 0, 0)))
    assert {fault.kind for fault in found} == {Kind.MASS, Kind.OFFSET}


def test_loads_far_from_any_foot_are_traced_to_their_offset():
    (found,) = faults("walk", spoilt("walk", offset=(-0.7, 0, 0.1)))
    assert found.kind is Kind.OFFSET and found.size == pytest.approx((-0.7, 0.1), abs=0.02)


@pytest.mark.parametrize("held", [(0, 9), (3, 5)])
def test_a_hand_rail(held):
    time, model = np.arange(801) / 100, walk().model
    gait = Gait(time, solve(model, walk().state(time - 0.3), {}), find_feet(model))
    carried = 1 - 0.13 * ((time >= held[0]) & (time < held[1]))
    found = diagnose(gait, true_loads(time) * carried[:, None], [], True, time >= 0)
    (said,) = diagnostics_of(found, None, "")
    assert "hand rail" in said.message
    assert np.ravel(said.times) == pytest.approx(held if held[0] else (), abs=0.3)


@pytest.mark.parametrize("trunk_seen", [True, False])
def test_a_load_that_stays_on_the_forefoot_is_no_offset(trunk_seen):
    """The body is made to need the moment of those loads, as a toe walker does."""
    gait, plates = gait_of("walk"), truth("walk").loads
    expected, on_toes = expectation_of(gait, True), []
    for load, usual, forefoot in zip(plates, expected.centers, expected.forefeet, strict=True):
        at, torque = center_of_pressure(load, usual, UP, 1.0)
        on_toes.append(wrench(load[:, :3], at + (forefoot - at) * (1, 0, 0), torque))
    lacking = np.sum(on_toes, axis=0) - plates.sum(axis=0)
    dynamics = gait.dynamics
    supports = dynamics.supports.copy()
    supports[:, gait.root] += lacking
    walker = Gait(TIME, replace(dynamics, supports=supports), gait.feet)
    assert np.abs(lacking[:, 5]).max() > 0.08 * gait.weight
    assert diagnose(walker, np.array(on_toes), [], trunk_seen, TIME >= 0).faults == []
