"""Scaling a model to a subject."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from natgait._stages.built_in_scaling import scale_built_in_body
from natgait._stages.marker_protocol import write_draft_on_error
from natgait._stages.model_files import model_files
from natgait._stages.model_scaling import open_generic_model, scale_to_static
from natgait._stages.read import read_static
from natgait._stages.recording import Source
from natgait.bridge.output import backup_foreign_files, publish
from natgait.core.errors import PathArg
from natgait.core.notes import Notes
from natgait.core.options import Measurements, NameMap, Options
from natgait.models.builtin.catalog import BUILT_IN, check_subject
from natgait.models.builtin.planar import PLANAR, planar_body
from natgait.models.model import Model


@dataclass(frozen=True, eq=False)
class Scaled:
    """What `scale` made: the scaled `model`, and the scale `factors` by body name."""

    model: Model
    factors: dict[str, float]
    inferences: list[str]
    warnings: list[str]


def scale(
    model: Model | PathArg,
    static: Source,
    *,
    mass: float | None = None,
    height: float | None = None,
    sex: str | None = None,
    inertia: str | None = None,
    measurements: Measurements = None,
    marker_set: PathArg | None = None,
    names: NameMap = None,
    units: str | None = None,
    subject: str | None = None,
    output: PathArg | None = None,
) -> Scaled:
    """Size a model to the subject of a `static` trial, and put that trial's markers on it.

    - `mass`: in kg. The default is that in the file, or else what its plates weigh.
    - `marker_set`: the trial's set, as for `run`; or an OpenSim MarkerSet to add to the model.
    - For a built-in body, `height`, `sex`, `inertia` and `measurements` are as for
      `run`.
    - `names`: the model's name for some of the trial's markers, or a CSV file of such pairs.
    - `units`, `subject`: as for `convert`.
    - `output`: the model file to write.
    """
    options, notes = Options.of(locals()), Notes.of(locals())
    inputs = [Path(p) for p in (model, static, marker_set) if isinstance(p, str | PathLike)]
    check_subject(mass, height, sex)
    standing = read_static(static, options.lab, notes)
    factors = dict[str, float]()
    person = replace(options.subject, mass=mass or standing.mass(notes))
    with write_draft_on_error(output):
        if isinstance(model, str) and model in BUILT_IN:
            full, _, choice = scale_built_in_body(
                model, standing, None, person, options.markers, notes
            )
            model, text = planar_body(full, model) if model in PLANAR else full, choice.text
        else:
            generic = open_generic_model(model, person, marker_set, notes)
            scaling = scale_to_static(generic, standing, None, person.mass, options.markers, notes)
            model, factors, text = scaling.model, scaling.factors, scaling.marker_set
    if output is not None:
        target = Path(output)
        files = model_files(model, target, notes)
        extra = {f"{target.stem}-markers.toml": text} if text else {}
        publish(
            target.parent, backup_foreign_files(target.parent, extra, notes) | extra | files, inputs
        )
    notes.announce()
    return Scaled(model, factors, notes.inferences, notes.warnings)
