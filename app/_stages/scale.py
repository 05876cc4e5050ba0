"""The scale stage: a body is sized to the subject."""

from dataclasses import replace

import numpy as np

from natgait._stages.built_in_scaling import scale_built_in_body
from natgait._stages.marker_matching import name_map
from natgait._stages.model_scaling import scale_user_model
from natgait._stages.read import Sources, markers_of
from natgait.core.capture import Capture
from natgait.core.notes import Notes
from natgait.core.options import Options
from natgait.core.records import Table
from natgait.models.builtin.catalog import BUILT_IN
from natgait.results.trial import Observations, Settings, Trial, title_of
from natgait.subject.static import StaticTrial, subject_mass


def scale_to_subject(
    sources: Sources, static: StaticTrial | None, options: Options, capture: Capture, notes: Notes
) -> Trial:
    """The trial with the subject's model and markers, and as yet no frame of motion.

    The markers of a built-in body are under that body's names.
    """
    source, subject = sources.model, options.subject
    kind = source if isinstance(source, str) and source in BUILT_IN else None
    if kind is None:
        scaling = scale_user_model(source, capture, static, subject, options.markers, notes)
        model = scaling.model
        observed = Observations(markers_of(capture), marker_set=scaling.marker_set)
    else:
        subject = replace(subject, mass=subject_mass(subject.mass, capture, static, notes))
        model, markers, choice = scale_built_in_body(
            kind, static, capture, subject, options.markers, notes
        )
        observed = Observations(markers, marker_set=choice.text)
    settings = Settings(
        built_in=kind,
        balance=options.filter.balance,
        knee_correction=options.knee.knee_correction,
        height=subject.height,
        sex=subject.sex,
        inertia=subject.inertia,
        mass=subject.mass,
        names=dict(name_map(options.markers.names)),
        weights=dict(options.markers.weights or {}),
    )
    return Trial(
        title_of(capture.path),
        model,
        Table(np.empty(0), (), np.empty((0, 0)), path=capture.path),
        inputs=sources.files(capture, options),
        settings=settings,
        observations=observed,
        mass_is_stated=options.subject.mass is not None,
    )
