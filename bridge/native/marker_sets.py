"""Marker set files, built in and users' own. docs/capture.md shows the least that works.

The landmarks `metatarsal_1`, `metatarsal_5`, `hallux` and `toe_tip` may replace or join
`metatarsal_2`. Further landmarks are `thigh_wand`, `knee_medial`, `ankle_medial`, `c7`,
`sternal_notch`, `head`, `vertex`, `acromion`, `elbow_lateral`, `elbow_medial`, `wrist` and
`knuckles`. Further segments are `toes`, `torso`, `head`, `humerus`, `forearm` and `hand`. A key
that ends in `_r` or `_l` holds for that side alone. A table `[aliases]` gives a label other
spellings.

For the multi-segment foot, a table `[foot]` lists the markers that follow `shank`, `shank_lower`,
`calcn`, `forefoot` and `toes`. Its landmarks may include `fibula_head` and `tibia_medial` in place
of the knee's, and `talus_top` and `heel_corner`, whose middle the subtalar axis passes through.
Without those two it passes 4% of the foot's length under the ankle.
"""

import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from natgait.bridge.native.versioned import read_versioned, require_keys
from natgait.core.errors import InputError, blame, listing
from natgait.models.builtin import marker_set as known
from natgait.models.builtin.marker_set import MarkerSet

FORMAT, FORMAT_VERSION = "natgait marker set", 1


@cache
def built_in_sets() -> dict[str, MarkerSet]:
    folder = Path(str(files("natgait.models.builtin"))) / "marker_sets"
    return {path.stem: read_protocol(path) for path in sorted(folder.glob("*.toml"))}


def read_protocol(path: Path) -> MarkerSet:
    content = read_versioned(path, FORMAT, FORMAT_VERSION)
    with blame(path):
        require_keys(content, ("sides", "landmarks", "segments", "aliases", "foot"), "the file")
        sides = _labels(content.get("sides", ["R", "L"]), "sides")
        if len(set(sides)) != 2 or len(sides) != 2:
            raise InputError("sides must be the right side's and the left side's part of a label")
        tables = [content.get(key, {}) for key in ("landmarks", "segments", "aliases", "foot")]
        landmarks = _expand_sides(tables[0], known.AXIAL_LANDMARKS, known.SIDED_LANDMARKS, sides)
        segments = _tracking_markers(
            _expand_sides(tables[1], known.AXIAL_SEGMENTS, known.SIDED_SEGMENTS, sides)
        )
        foot = _tracking_markers(_expand_sides(tables[3], (), known.FOOT_SEGMENTS, sides))
        require_keys(tables[2], tables[2], "[aliases]")
        aliases: dict[str, str] = {}
        for pattern, others in tables[2].items():
            if len(_labels(others, pattern)) != len(labels := _labels_for_sides(pattern, sides)):
                raise InputError(f"'{pattern}' needs one alias, or with * a right and a left one")
            aliases |= dict(zip(_labels(others, pattern), labels, strict=True))
    return MarkerSet(path.stem, landmarks, segments, aliases, foot)


def _tracking_markers(groups: dict[str, tuple[tuple[str, ...], ...]]) -> dict[str, tuple[str, ...]]:
    segments = {
        name: tuple(x for group in members for x in group) for name, members in groups.items()
    }
    tracking = [label for members in segments.values() for label in members]
    if twice := sorted({label for label in tracking if tracking.count(label) > 1}):
        raise InputError(f"{listing(twice)} follow more than one segment")
    return segments


def _labels(value: Any, key: str) -> list[str]:
    labels = [value] if isinstance(value, str) else value
    if not isinstance(labels, list) or not all(isinstance(x, str) and x for x in labels):
        raise InputError(f"'{key}' must be a label or a list of labels")
    return labels


def _labels_for_sides(pattern: str, sides: list[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(pattern.replace("*", side) for side in sides))


def _expand_sides(
    table: Any, axial: tuple[str, ...], sided: tuple[str, ...], sides: list[str]
) -> dict[str, tuple[tuple[str, ...], ...]]:
    """Groups of labels by key. A sided key without _r or _l stands for both sides."""
    require_keys(
        table, (*axial, *(key + end for key in sided for end in ("", "_r", "_l"))), "a table"
    )
    result = {}
    for key, value in table.items():
        patterns = _labels(value, key)
        if key not in sided:
            result[key] = tuple(_labels_for_sides(pattern, sides) for pattern in patterns)
            continue
        if not all("*" in pattern for pattern in patterns):
            raise InputError(
                f"the labels of '{key}' need a * for the side; or use {key}_r, {key}_l"
            )
        for end, side in zip("rl", sides, strict=True):
            result[f"{key}_{end}"] = tuple((p.replace("*", side),) for p in patterns)
    return result


def marker_set_text(marker_set: MarkerSet, remarks: Sequence[str] = ()) -> str:
    """A file that `read_protocol` reads, with the `remarks` as comments at its top."""
    lines = [f"# {' '.join(remark.split())}" for remark in remarks]
    lines += [f'format = "{FORMAT}"', f"format_version = {FORMAT_VERSION}"]
    landmarks = {name: sum(groups, ()) for name, groups in marker_set.landmarks.items()}
    for title, table in (("landmarks", landmarks), ("segments", marker_set.segments)):
        lines += ["", f"[{title}]"]
        # JSON's lists of strings are TOML's too, and stay on one line.
        lines += [f"{key} = {json.dumps(table[key], ensure_ascii=False)}" for key in sorted(table)]
    return "\n".join([*lines, ""])
