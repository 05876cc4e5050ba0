import numpy as np
import pytest

import natgait
from natgait._stages.read import read_capture
from natgait.core.geometry import wrench
from natgait.core.notes import Notes
from natgait.core.options import LabOptions
from tests.support.data import public

# One load, as each system would export it: on the subject, at this point, with 2 N m about Z.
FORCE, POINT = np.array([30.0, -20, 700]), np.array([0.35, 0.15, 0])
LOAD = wrench(FORCE, POINT, np.array([0, 0, 2.0]))
NEXUS = """Events
100
Subject,Context,Name,Time (s),Description
Ann,Left,Foot Strike,1.99,text

Devices
200
,,FP - Force,,,FP - Moment,,,FP - CoP,,,EMG - Voltage
Frame,Sub Frame,Fx,Fy,Fz,Mx,My,Mz,Cx,Cy,Cz,VL
,,N,N,N,N.mm,N.mm,N.mm,mm,mm,mm,V
200,0,-30,20,-700,35000,35000,-2500,350,150,0,0.5
200,1,-30,20,-700,35000,35000,-2500,350,150,0,0.6

Trajectories
100
,,Ann:RHEE,,,Ann:LHEE,,
Frame,Sub Frame,X,Y,Z,X,Y,Z
,,mm,mm,mm,mm,mm,mm
200,0,300,150,40,,,
"""
CORTEX = """[Force Data]
NumberOfForcePlates=1
SampleRate=200.000000
NumberOfSamples=2
#Sample\tFX1\tFY1\tFZ1\tX1\tY1\tZ1\tMZ1
1\t30\t-20\t700\t350\t150\t0\t2000
2\t30\t-20\t700\t350\t150\t0\t2000
"""
PLACES = {
    "POSX_POSY": (600, 0),
    "NEGX_POSY": (0, 0),
    "NEGX_NEGY": (0, 400),
    "POSX_NEGY": (600, 400),
}
QUALISYS_FORCE = (
    "NO_OF_SAMPLES\t2\nFREQUENCY\t200\nFIRST_SAMPLE\t399\nDATA_INCLUDED\tForce\n"
    "DESCRIPTION\tForce data in local (force plate) coordinates\n"
    + "".join(
        f"FORCE_PLATE_CORNER_{c}_{a}\t{v}\n"
        for c, xy in PLACES.items()
        for a, v in zip("XYZ", (*xy, 0), strict=True)
    )
    + "Force_X\tForce_Y\tForce_Z\tMoment_X\tMoment_Y\tMoment_Z\tCOP_X\tCOP_Y\tCOP_Z\n"
    + "-30\t-20\t700\t35\t-35\t2.5\t50\t50\t0\t\n" * 2
)
QUALISYS = """NO_OF_FRAMES\t1
NO_OF_MARKERS\t2
FREQUENCY\t100
DATA_INCLUDED\t3D
EVENT\tFoot Strike\t200\t1.99
MARKER_NAMES\tRHEE\tLHEE
Frame\tTime\tRHEE X\tRHEE Y\tRHEE Z\tLHEE X\tLHEE Y\tLHEE Z
200\t1.99\t300\t150\t40\t0.000\t0.000\t0.000
"""
SAVINGS = [
    lambda text: text.encode(),
    lambda text: f"sep=,\n{text}".encode(),
    lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    lambda text: (
        text.replace(",", ";").replace("0.", "0,").replace("1.9", "1,9").encode("utf-8-sig")
    ),
]


@pytest.mark.parametrize("save", SAVINGS)
@pytest.mark.parametrize(
    "files",
    [{"a.CSV": NEXUS}, {"a.forces": CORTEX}, {"a.tsv": QUALISYS, "a_f_1.tsv": QUALISYS_FORCE}],
    ids=["nexus", "cortex", "qualisys"],
)
def test_each_export_gives_the_same_load(tmp_path, files, save):
    for name, text in files.items():
        (tmp_path / name).write_bytes(save(text))
    capture = read_capture(tmp_path / next(iter(files)), LabOptions(), Notes())
    assert capture.plates[0].wrench == pytest.approx(np.array([LOAD, LOAD]), abs=0.02)
    if capture.markers:
        assert capture.markers.names == ("RHEE", "LHEE")
        assert capture.markers.positions[0] == pytest.approx(
            np.array([[0.3, 0.15, 0.04], [np.nan] * 3]), nan_ok=True
        )
        assert (capture.markers.time[0], capture.plates[0].time[0], capture.events[0].time) == (
            1.99,
        ) * 3


@pytest.mark.parametrize(
    ("name", "feet"),
    [
        ("qualisys-jump/jump_j_1.tsv", ["right", "left"]),
        ("cortex/walk1.forces", ["left", "right"] * 2),
    ],
)
def test_public_exports_put_their_loads_under_the_feet(tmp_path, name, feet):
    assert natgait.convert(public(f"text/{name}"), tmp_path).contacts["foot"].tolist() == feet


def test_the_public_nexus_export():
    facts = natgait.info(public("text/nexus.csv"))
    assert (len(facts["markers"]), len(facts["plates"]), len(facts["analogs"])) == (4, 2, 8)
