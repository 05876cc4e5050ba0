"""Opening and saving models of every kind."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from natgait.bridge.native.model_file import native_text, read_native
from natgait.bridge.osim.reader import read_osim
from natgait.bridge.osim.upgrade import upgrade_document
from natgait.bridge.osim.writer import osim_files
from natgait.bridge.output import publish
from natgait.core.errors import InputError, PathArg
from natgait.core.notes import Notes
from natgait.models.builtin.catalog import BUILT_IN, typical_model
from natgait.models.model import Model
from natgait.models.omissions import warn_of_unmodelled

_NATIVE = (".toml", ".json")


def load_model(
    source: PathArg,
    *,
    mass: float | None = None,
    height: float | None = None,
    sex: str | None = None,
) -> Model:
    """Read an .osim file, without OpenSim, or a native model file (.toml or .json).

    `source` may also name a built-in model, which is then sized to `mass` (kg), `height` (m) and
    `sex` ("female" or "male").
    """
    notes = Notes()
    model = open_model(source, notes, mass, height, sex)
    warn_of_unmodelled(model, notes)
    notes.announce()
    return model


def is_model(source: PathArg) -> bool:
    return str(source) in BUILT_IN or Path(source).suffix.lower() in (".osim", *_NATIVE)


def open_model(
    source: Model | PathArg,
    notes: Notes,
    mass: float | None = None,
    height: float | None = None,
    sex: str | None = None,
) -> Model:
    if str(source) in BUILT_IN:
        return typical_model(str(source), mass, height, sex, notes)
    if (mass, height, sex) != (None, None, None):
        raise InputError(
            "mass, height and sex size only a built-in model; use `natgait scale`",
            None if isinstance(source, Model) else source,
        )
    if isinstance(source, Model):
        return source
    path = Path(source)
    return read_native(path, notes) if path.suffix.lower() in _NATIVE else read_osim(path, notes)


@contextmanager
def model_path(model: Model | PathArg | None) -> Iterator[Path | None]:
    """A file for a tool's setup to name. A Model is written to a temporary one."""
    if not isinstance(model, Model):
        yield None if model is None else Path(model)
        return
    with TemporaryDirectory(prefix="natgait-") as folder:
        publish(Path(folder), osim_files(model))
        yield Path(folder, "model.osim")


def model_files(model: Model, target: Path, notes: Notes | None = None) -> dict[str, str | bytes]:
    """The files that store `model` as `target`, by their names in its folder. With `notes`, an
    old document is upgraded where that is possible.
    """
    suffix = target.suffix.lower()
    if suffix in _NATIVE:
        return {target.name: native_text(model, suffix)}
    if suffix != ".osim":
        raise InputError("a model is written as .osim, .toml or .json", target)
    files = osim_files(model if notes is None else upgrade_document(model, notes), target.name)
    # A mesh that is there already may be an input, or another model's.
    return {
        n: data for n, data in files.items() if n == target.name or not (target.parent / n).exists()
    }
