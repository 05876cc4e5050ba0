"""Live OpenSim, asked through its own API. Each question gets a fresh process.

A model's <defaults> block changes OpenSim's classes for the rest of a process.
"""

import functools
import os
import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np


def in_child(function):
    @functools.wraps(function)
    def call(*args):
        with tempfile.TemporaryDirectory() as folder:
            exchange = Path(folder, "exchange")
            exchange.write_bytes(pickle.dumps((function.__name__, args)))
            done = subprocess.run(
                [sys.executable, __file__], cwd=folder, capture_output=True, errors="replace"
            )
            assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
            return pickle.loads(exchange.read_bytes())

    return call


def _bare(path):
    """The model with its forces and constraints off, as natgait's solver has it."""
    import opensim as osim

    model = osim.Model(str(path))
    for component in model.getComponentsList():
        if force := osim.Force.safeDownCast(component):
            force.set_appliesForce(False)
        if constraint := osim.Constraint.safeDownCast(component):
            constraint.set_isEnforced(False)
        if coordinate := osim.Coordinate.safeDownCast(component):
            coordinate.set_locked(False)
            coordinate.set_clamped(False)
            coordinate.set_prescribed(False)
    return model, model.initSystem()


def _set(model, state, coordinates, values, speeds):
    """Set the state; return each coordinate's place in OpenSim's vector of speeds."""
    import opensim as osim

    for index, coordinate in enumerate(coordinates):
        coordinate.setValue(state, float(values[index]), False)
        coordinate.setSpeedValue(state, index + 1.0)
    places = [list(state.getU().to_numpy()).index(n + 1.0) for n in range(len(coordinates))]
    vector = np.zeros(state.getNU())
    vector[places] = speeds
    state.setU(osim.Vector.createFromMat(vector))
    model.realizeVelocity(state)
    return places


def _pose(frame, state):
    transform = frame.getTransformInGround(state)
    axes = [[transform.R().get(i, j) for j in range(3)] for i in range(3)]
    return np.column_stack([axes, transform.p().to_numpy()])


@in_child
def dynamics(path, bodies, joint_names, values, speeds, accelerations):
    """Coordinate names, poses (frames, bodies, 3, 4) and generalized forces, state by state."""
    import opensim as osim

    model, state = _bare(path)
    by_name = {body.getName(): body for body in model.getBodyList()}
    joints = {joint.getName(): joint for joint in model.getJointList()}
    coordinates = [
        joints[name].get_coordinates(index)
        for name in joint_names
        for index in range(joints[name].numCoordinates())
    ]
    assert len(coordinates) == state.getNU()
    solver, poses, forces = osim.InverseDynamicsSolver(model), [], []
    for q, u, change in zip(values, speeds, accelerations, strict=True):
        places = _set(model, state, coordinates, q, u)
        vector = np.zeros(state.getNU())
        vector[places] = change
        forces.append(solver.solve(state, osim.Vector.createFromMat(vector)).to_numpy()[places])
        poses.append([_pose(by_name[name], state) for name in bodies])
    names = [coordinate.getName() for coordinate in coordinates]
    return names, np.array(poses), np.array(forces)


@in_child
def accelerations(path, names, values, speeds, forces, constrained=False):
    """Each state's accelerations under generalized forces, with or without the constraints."""
    import opensim as osim

    model = _bare(path)[0]
    for constraint in model.getConstraintSet() if constrained else ():
        constraint.set_isEnforced(True)
    motors = [osim.CoordinateActuator(name) for name in names]
    for name, motor in zip(names, motors, strict=True):
        motor.setName(f"motor_{name}")
        model.addForce(motor)
    state, found = model.initSystem(), []
    coordinates = [model.getCoordinateSet().get(name) for name in names]
    for q, u, tau in zip(values, speeds, forces, strict=True):
        _set(model, state, coordinates, q, u)
        for motor, force in zip(motors, tau, strict=True):
            motor.overrideActuation(state, True)
            motor.setOverrideActuation(state, float(force))
        model.realizeAcceleration(state)
        found.append([coordinate.getAccelerationValue(state) for coordinate in coordinates])
    return np.array(found)


@in_child
def contact_forces(path, values):
    """Each contact sphere's vertical force, at rest with the coordinates `values` by name."""
    import opensim as osim

    model = osim.Model(str(path))
    state = model.initSystem()
    for name, value in values.items():
        model.getCoordinateSet().get(name).setValue(state, value, False)
    model.realizeVelocity(state)
    forces = [f for f in model.getForceSet() if f.getName().startswith("natgait")]
    return [force.getRecordValues(state).get(1) for force in forces]


@in_child
def run_tool(tool, setup):
    """Run a tool on the files as they are, from the setup's folder."""
    import opensim as osim

    os.chdir(Path(setup).parent)
    osim.IO.SetPrecision(12)
    return getattr(osim, tool)(str(setup)).run()


@in_child
def read_tables(*paths):
    """Labels, times and values of each .mot or .sto file, by both of OpenSim's readers."""
    import opensim as osim

    found = []
    for path in map(str, paths):
        table, storage = osim.TimeSeriesTable(path), osim.Storage(path)
        assert storage.getSize() == table.getNumRows()
        time = np.array(table.getIndependentColumn())
        found.append((table.getColumnLabels(), time, table.getMatrix().to_numpy()))
    return found


@in_child
def read_markers(path):
    """Names and positions (m) of a TRC file, which Scale's reader must accept as well as IK's."""
    import opensim as osim

    table, data = osim.TimeSeriesTableVec3(str(path)), osim.MarkerData(str(path))
    names = table.getColumnLabels()
    assert [data.getMarkerNames().get(i) for i in range(data.getNumMarkers())] == list(names)
    assert data.getNumFrames() == table.getNumRows()
    assert table.getTableMetaDataAsString("Units") == "mm"
    flat = table.flatten()
    return names, flat.getMatrix().to_numpy().reshape(-1, len(names), 3) / 1000


@in_child
def read_loads(path):
    import opensim as osim

    loads = osim.ExternalLoads(str(path), True)
    return [loads.get(i).get_applied_to_body() for i in range(loads.getSize())]


@in_child
def inventory(path):
    """A model's components by class and name, and its numbers in a seeded pose."""
    import opensim as osim

    model = osim.Model(str(path))
    state = model.initSystem()
    parts = sorted((c.getConcreteClassName(), c.getName()) for c in model.getComponentsList())
    for c in sorted(model.getCoordinateSet(), key=lambda c: c.getName()):
        if not c.getLocked(state):
            c.setValue(state, c.getDefaultValue() + 0.02 * (len(c.getName()) % 5), False)
    model.realizePosition(state)
    numbers = {
        f"marker {m.getName()}": m.getLocationInGround(state).to_numpy()
        for m in model.getMarkerSet()
    }
    for m in model.getMuscleList():
        lengths = [m.getLength(state), m.getOptimalFiberLength(), m.getTendonSlackLength()]
        numbers[f"muscle {m.getName()}"] = [
            *lengths,
            m.getMaxIsometricForce(),
            m.get_appliesForce(),
            m.getMinControl(),
        ]
    for body in model.getBodyList():
        inertia = body.get_inertia()
        numbers[f"body {body.getName()}"] = [body.getMass(), *body.getMassCenter().to_numpy()]
        numbers[f"inertia {body.getName()}"] = [inertia.get(i) for i in range(6)]
        numbers[f"pose {body.getName()}"] = _pose(body, state)
    return parts, numbers, model.get_credits()


@in_child
def muscle_curves(path, x):
    """Each Millard or De Groote muscle's four curves at `x` (4, count)."""
    import opensim as osim

    model, found = osim.Model(str(path)), []
    model.initSystem()
    for muscle in model.getMuscleList():
        if own := osim.Millard2012EquilibriumMuscle.safeDownCast(muscle):
            names = ("ActiveForceLength", "ForceVelocity", "FiberForceLength", "TendonForceLength")
            curves = [getattr(own, f"get{name}Curve")().calcValue for name in names]
        else:
            own = osim.DeGrooteFregly2016Muscle.safeDownCast(muscle)
            names = ("ActiveForceLength", "ForceVelocity", "PassiveForce", "TendonForce")
            curves = [getattr(own, f"calc{name}Multiplier") for name in names]
        found.append(
            [[curve(float(at)) for at in row] for curve, row in zip(curves, x, strict=True)]
        )
    return np.array(found)


@in_child
def muscle_table(path, pose):
    """The model's mass; and by muscle, its strength, its length and its arms in the `pose`."""
    import opensim as osim

    model = osim.Model(str(path))
    state, coordinates = model.initSystem(), [model.getCoordinateSet().get(x) for x in pose]
    for coordinate, value in zip(coordinates, pose.values(), strict=True):
        coordinate.setValue(state, float(value))
    model.realizePosition(state)
    return model.getTotalMass(state), {
        muscle.getName(): [
            muscle.getMaxIsometricForce(),
            muscle.getLength(state),
            *(muscle.computeMomentArm(state, coordinate) for coordinate in coordinates),
        ]
        for muscle in model.getMuscleList()
    }


@in_child
def scaled_numbers(setup, *paths):
    """Run a Scale setup. Then every number of each model as OpenSim holds it, by its place."""
    import opensim as osim
    from lxml import etree

    os.chdir(Path(setup).parent)
    osim.IO.SetPrecision(14)
    osim.ScaleTool(str(setup)).run()

    def numbers(element, place):
        for index, item in enumerate(element.iterchildren("*")):
            own = f"{place}/{item.tag} {item.get('name') or index * (item.tag == 'PathPoint')}"
            if item.tag not in ("defaults", "Appearance"):
                yield from numbers(item, own)
            with suppress(ValueError):
                yield (
                    own,
                    np.array((item.text or "x").strip("~[]() ").split(), float).clip(-1e9, 1e9),
                )

    found = []
    for path in paths:
        model = osim.Model(str(path))
        model.initSystem()
        model.printToXML("again.osim")
        text = Path("again.osim").read_text(errors="replace").replace("::", "_").split("?>", 1)[1]
        found.append(dict(numbers(etree.fromstring(text)[0], "")))
    return found


if __name__ == "__main__":
    import opensim

    opensim.Logger.removeFileSink()  # Or it would leave a log beside each model that it opens.
    exchange = Path("exchange").absolute()
    name, arguments = pickle.loads(exchange.read_bytes())
    exchange.write_bytes(pickle.dumps(globals()[name].__wrapped__(*arguments)))
