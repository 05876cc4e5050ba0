"""A marker protocol: which labels sit on which landmarks, and which follow which segments."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from natgait.core.arrays import Array

# Landmarks and segments on the midline, and those that each side has.
AXIAL_LANDMARKS = ("sacrum", "c7", "sternal_notch", "head", "vertex")
SIDED_LANDMARKS = (
    *("asis", "thigh_wand", "knee_lateral", "knee_medial", "ankle_lateral", "ankle_medial"),
    *("heel", "metatarsal_1", "metatarsal_2", "metatarsal_5", "hallux", "toe_tip"),
    *("fibula_head", "tibia_medial", "talus_top", "heel_corner"),
    *("acromion", "elbow_lateral", "elbow_medial", "wrist", "knuckles"),
)
AXIAL_SEGMENTS = ("pelvis", "torso", "head")
SIDED_SEGMENTS = ("femur", "tibia", "calcn", "toes", "humerus", "forearm", "hand")
FOOT_SEGMENTS = ("shank", "shank_lower", "calcn", "midfoot", "forefoot", "toes")
FOREFOOT = ("metatarsal_1", "metatarsal_2", "metatarsal_5", "hallux", "toe_tip")


@dataclass(frozen=True)
class MarkerSet:
    """Keys of sided landmarks and segments end in _r or _l.

    A landmark is the mean of those of its groups of labels that are whole: a right and a left
    marker stand for a point on the midline only together. `aliases` maps other labels to these.
    `foot` holds the segments of the multi-segment foot.
    """

    name: str
    landmarks: Mapping[str, tuple[tuple[str, ...], ...]]
    segments: Mapping[str, tuple[str, ...]]
    aliases: Mapping[str, str]
    foot: Mapping[str, tuple[str, ...]]

    @property
    def labels(self) -> list[str]:
        placed = (label for groups in self.landmarks.values() for g in groups for label in g)
        return list(
            dict.fromkeys(
                [
                    *placed,
                    *(
                        x
                        for labels in (*self.segments.values(), *self.foot.values())
                        for x in labels
                    ),
                ]
            )
        )

    def with_labels(self, names: Mapping[str, str]) -> "MarkerSet":
        """The landmarks and segments with other `names` for some labels."""

        def rename(labels: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(names.get(label, label) for label in labels)

        landmarks = {name: tuple(map(rename, groups)) for name, groups in self.landmarks.items()}
        segments = {name: rename(labels) for name, labels in self.segments.items()}
        return MarkerSet(self.name, landmarks, segments, {}, {})

    def landmark_labels(self, labels: Collection[str]) -> dict[str, list[str]]:
        """Map each landmark that these `labels` define to the labels that it is the mean of."""
        complete = {
            name: [label for group in groups if set(group) <= set(labels) for label in group]
            for name, groups in self.landmarks.items()
        }
        return {name: present for name, present in complete.items() if present}

    def landmark_positions(self, positions: Mapping[str, Array]) -> dict[str, Array]:
        """The landmarks, from markers' positions (..., 3) by label."""
        present = self.landmark_labels(positions).items()
        return {name: np.mean([positions[x] for x in labels], axis=0) for name, labels in present}

    def feet(self, labels: Collection[str]) -> list[str]:
        """The sides whose multi-segment foot these labels can size and follow."""
        present = self.landmark_labels(labels)

        def is_complete(side: str) -> bool:
            needs = (["ankle_lateral"], ["heel"], FOREFOOT, ["knee_lateral", "fibula_head"])
            followed = all(
                set(self.foot.get(f"{part}_{side}", ())) & set(labels)
                for part in ("shank", "calcn", "forefoot")
            )
            return followed and all(
                any(f"{name}_{side}" in present for name in need) for need in needs
            )

        return [side for side in "rl" if is_complete(side)]

    def missing_landmarks(self, labels: Collection[str]) -> list[str]:
        """List the labels that are still needed to scale a pelvis and two legs."""
        present, needs = self.landmark_labels(labels), [["sacrum"]]
        for side in "rl":
            needs += [[f"{n}_{side}"] for n in ("asis", "knee_lateral", "ankle_lateral", "heel")]
            needs.append([f"{name}_{side}" for name in FOREFOOT])
        return [
            " or ".join("+".join(g) for n in need for g in self.landmarks.get(n, ())) or need[0]
            for need in needs
            if not present.keys() & set(need)
        ]
