"""Choosing a recording's marker set: the one that is named, a known one, or an inferred one."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from natgait.bridge.native.marker_sets import built_in_sets, marker_set_text, read_protocol
from natgait.bridge.output import SIGNATURE, publish
from natgait.core.capture import Markers
from natgait.core.errors import InputError, PathArg, blame, listing
from natgait.core.notes import Notes
from natgait.models.builtin.marker_set import MarkerSet
from natgait.solver.kinematics.marker_names import match_names
from natgait.subject.built_in_body import recognise_marker_set
from natgait.subject.marker_set_inference import MarkerSetInference, infer_marker_set

_REPORTED_LANDMARKS = ("asis_r", "sacrum", "knee_lateral_r", "ankle_lateral_r", "heel_r")


@dataclass(frozen=True)
class MarkerSetChoice:
    """A marker set, and the `text` of its file if it was inferred from the recording."""

    markers: MarkerSet
    text: str | None = None


class AmbiguousMarkersError(InputError):
    """The marker set cannot be inferred. `draft` is a marker-set file of the best guess."""

    def __init__(self, cause: str, file: PathArg | None, draft: str) -> None:
        super().__init__(cause, file)
        self.draft = draft


def is_protocol(marker_set: PathArg | None) -> bool:
    """Whether this names one of natgait's marker sets, and not one of OpenSim's."""
    return str(marker_set) in built_in_sets() or Path(marker_set or "").suffix.lower() == ".toml"


def choose_marker_set(
    static: Markers | None,
    trial: Markers | None,
    path: Path,
    chosen: PathArg | None,
    names: Mapping[str, str],
    notes: Notes,
    feet_only: bool = False,
) -> MarkerSetChoice:
    """Use the `chosen` set, or else recognise a known one, or else infer one.

    `path` is the file of the `static` markers, or else of the `trial`'s. With `feet_only`, the set
    must be a named or a known one.
    """
    source, known = static or trial, built_in_sets()
    assert source is not None
    choices = (
        [*known.values()]
        if chosen is None
        else [known.get(str(chosen)) or read_protocol(Path(chosen))]
    )
    try:
        with blame(path):
            protocol = recognise_marker_set(source, choices, names, feet_only)
    except InputError as error:
        if chosen is not None:
            raise
        mapped = [m and match_names(m, (), names, Notes()) for m in (static, trial)]
        return _accept_inference(infer_marker_set(mapped[0], mapped[1], choices), error, notes)
    if chosen is None:
        notes.record(f"the marker set is {protocol.name}, by its labels (--marker-set)")
    return MarkerSetChoice(protocol)


def _accept_inference(
    inference: MarkerSetInference, error: InputError, notes: Notes
) -> MarkerSetChoice:
    protocol = inference.protocol
    remarks = [f"{SIGNATURE} from where the markers sit. Edit it, and give it as --marker-set."]
    remarks += [f"Unsure: {doubt}." for doubt in inference.doubts]
    remarks += [f"Not used: {listing(inference.unused, 200)}."] * bool(inference.unused)
    text = marker_set_text(protocol, remarks)
    if inference.doubts:
        cause = f"{error.cause}. Nor do their places settle it: {listing(inference.doubts, 4)}"
        raise AmbiguousMarkersError(cause, error.file, text)
    examples = (
        f"{name} is {' + '.join(sum(protocol.landmarks[name], ()))}" for name in _REPORTED_LANDMARKS
    )
    notes.infer(
        f"the marker set is a new one, made out from where its markers sit: {', '.join(examples)}, "
        "and "
        "so on. The marker-set file with the output has it all; check it (--marker-set)"
    )
    return MarkerSetChoice(protocol, text)


@contextmanager
def write_draft_on_error(output: PathArg | None) -> Iterator[None]:
    """If the marker set is ambiguous, write its draft beside the `output`."""
    try:
        yield
    except AmbiguousMarkersError as error:
        if output is None:
            advice = "With an output, a draft of the marker set is written beside it"
            raise InputError(f"{error.cause}. {advice}", error.file) from None
        target = Path(output).absolute()
        drafts = (target.with_name(f"{target.stem}-markers{n or ''}.toml") for n in count())
        # An earlier draft may hold the user's corrections.
        path = next(p for p in drafts if not p.exists() or p.read_bytes() == error.draft.encode())
        publish(path.parent, {path.name: error.draft})
        advice = f"A draft is in {path}; correct it, and give it as --marker-set"
        raise InputError(f"{error.cause}. {advice}", error.file) from None
