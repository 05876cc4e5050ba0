"""Writing a Capture as a C3D file: Intel floats, millimetres, plates of type 2."""

import re
import struct
from collections.abc import Sequence

import numpy as np

from natgait.bridge.c3d.container import BLOCK
from natgait.core.arrays import Array
from natgait.core.capture import Capture, plate_pose
from natgait.core.errors import InputError
from natgait.core.geometry import inverse, transform_wrench

_MAX_WORD = 2**16 - 1
_RESERVED_MEASURES = ("bodymass", "mass", "weight", "height", "sex", "used")
_Value = int | float | str | Sequence[str] | Array | np.ndarray


def c3d_bytes(capture: Capture) -> bytes:
    """The file. Plates need corners, and every channel a whole number of samples in each frame."""
    markers, plates, analogs = capture.markers, capture.plates, capture.analogs
    assert markers is not None
    frames, count = markers.positions.shape[:2]
    first = round(markers.time[0] * markers.rate) + 1
    labels, units, columns = [], [], []
    for number, plate in enumerate(plates, 1):
        assert plate.corners is not None
        local = transform_wrench(inverse(plate_pose(plate.corners)), plate.wrench)
        columns.append(local * (1, 1, 1, 1000, 1000, 1000))
        labels += [f"{kind}{axis}{number}" for kind in "FM" for axis in "xyz"]
        units += ["N"] * 3 + ["Nmm"] * 3
    if analogs is not None:
        columns.append(analogs.values)
        labels, units = [*labels, *analogs.labels], [*units, *capture.analog_units]
    samples = np.hstack(columns).reshape(frames, -1) if columns else np.empty((frames, 0))
    samples_per_frame = samples.shape[1] // len(labels) if labels else 1
    if max(count, samples.shape[1]) > _MAX_WORD or max(len(capture.events), len(plates)) > 255:
        raise InputError("has more points, channels or events than a C3D file can hold")

    last, subject, events = first + frames - 1, capture.subject, capture.events
    groups: dict[str, dict[str, _Value]] = {
        "POINT": {
            "USED": count,
            "SCALE": -1.0,
            "RATE": float(markers.rate),
            "DATA_START": 0,
            "FRAMES": min(frames, _MAX_WORD),
            "LONG_FRAMES": float(frames),
            "UNITS": "mm",
            "LABELS": markers.names,
            "DESCRIPTIONS": [""] * count,
            **(
                {"X_SCREEN": "+X" if capture.up[1] != "X" else "+Y", "Y_SCREEN": capture.up}
                if len(capture.up) == 2
                else {}
            ),
        },
        "ANALOG": {
            "USED": len(labels),
            "RATE": float(markers.rate * samples_per_frame),
            "GEN_SCALE": 1.0,
            "FORMAT": "SIGNED",
            "LABELS": labels,
            "DESCRIPTIONS": [""] * len(labels),
            "UNITS": units,
            "SCALE": np.ones(len(labels)),
            "OFFSET": np.zeros(len(labels), int),
        },
        "FORCE_PLATFORM": {
            "USED": len(plates),
            "TYPE": np.full(len(plates), 2),
            "ZERO": np.zeros(2, int),
            "CORNERS": 1000
            * np.array([plate.corners for plate in plates], float).reshape(-1, 4, 3),
            "ORIGIN": np.zeros((len(plates), 3)),
            "CHANNEL": np.arange(6 * len(plates)).reshape(-1, 6) + 1,
        },
        "TRIAL": {
            "ACTUAL_START_FIELD": np.array(divmod(first, 2**16)[::-1]),
            "ACTUAL_END_FIELD": np.array(divmod(last, 2**16)[::-1]),
        },
        "EVENT": {
            "USED": len(events),
            "TIMES": np.array([divmod(event.time, 60.0) for event in events], float).reshape(-1, 2),
            "LABELS": [event.label for event in events],
            "CONTEXTS": [event.context for event in events],
        },
        "PROCESSING": {
            **{
                key: float(value)
                for key, value in subject.measures.items()
                if re.fullmatch(r"\w{1,100}", key, re.ASCII) and key not in _RESERVED_MEASURES
            },
            **({"Bodymass": subject.mass} if subject.mass else {}),
            **({"Height": 1000 * subject.height} if subject.height else {}),
            **({"Sex": subject.sex} if subject.sex else {}),
        },
        "MANUFACTURER": {"SOFTWARE": "natgait"},
        "NATGAIT": {"OPENSIM_AXES": int(capture.in_opensim_axes), "FEET": [x.foot for x in plates]},
    }
    groups["POINT"]["DATA_START"] = start = len(_parameter_section(groups)) // BLOCK + 2
    layout = (
        count,
        samples.shape[1],
        min(first, _MAX_WORD),
        min(last, _MAX_WORD),
        0,
        -1.0,
        start,
        samples_per_frame,
    )
    header = struct.pack("<BB5HfHHf", 2, 0x50, *layout, markers.rate).ljust(BLOCK, b"\0")
    table = np.zeros((frames, 4 * count + samples.shape[1]), "<f4")
    for axis in range(3):
        table[:, axis : 4 * count : 4] = np.nan_to_num(1000 * markers.positions[:, :, axis])
    table[:, 3 : 4 * count : 4] = np.where(markers.seen, 0, -1)
    table[:, 4 * count :] = samples
    return b"".join(
        [header, _parameter_section(groups), table.tobytes(), bytes(-table.nbytes % BLOCK)]
    )


def _parameter_section(groups: dict[str, dict[str, _Value]]) -> bytes:
    def record(group: int, name: str, body: bytes) -> bytes:
        link = struct.pack("<H", len(body) + 3)
        return struct.pack("bb", len(name), group) + name.encode() + link + body + b"\0"

    records = []
    for number, (group, values) in enumerate(groups.items(), 1):
        records.append(record(-number, group, b""))
        for name, value in values.items():
            if isinstance(value, int | float | str):
                records.append(record(number, name, _encode_value(value)))
                continue
            for part in range(max(1, -(-len(value) // 255))):  # A longer list goes on in NAME2..
                more = _encode_value(value[255 * part : 255 * (part + 1)])
                records.append(record(number, f"{name}{part + 1 if part else ''}", more))
    body = b"".join(records)
    blocks = (len(body) + 6) // BLOCK + 1
    return (bytes([1, 0x50, min(blocks, 255), 84]) + body).ljust(blocks * BLOCK, b"\0")


def _encode_value(value: _Value) -> bytes:
    """A parameter's type, dimensions (the fastest first) and data."""
    if isinstance(value, int | float | np.ndarray):
        array = np.asarray(value)
        kind, data = (4, array.astype("<f4")) if array.dtype == float else (2, array.astype("<u2"))
        return bytes([kind, array.ndim, *array.shape[::-1]]) + data.tobytes()
    texts = [text.encode()[:120] for text in ([value] if isinstance(value, str) else value)]
    width = max([1, *map(len, texts)])
    shape = [width] if isinstance(value, str) else [width, len(texts)]
    return bytes([0xFF, len(shape), *shape]) + b"".join(text.ljust(width) for text in texts)
