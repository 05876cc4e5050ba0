"""Balancing: a shift of the whole body that keeps its centre of pressure under a foot.

A heel strike changes the body's horizontal acceleration within a few hundredths of a second.
Smoothing spreads that change to before the strike, where the motion then needs a centre of pressure
a decimetre beyond the toes, and loads without residual double the ankle's moment. A shift d of a
few millimetres corrects this. It moves the centre of pressure by d - (m h / F) d'', where m is the
mass, h the height of its centre and F the vertical force.
"""

import numpy as np

from natgait.core.arrays import Array, Mask, cross, norm
from natgait.core.geometry import center_of_pressure, wrench_about
from natgait.models.feet import base_coordinates
from natgait.solver.gait.biped import Gait
from natgait.solver.gait.events import detect_stances, floor_heights
from natgait.solver.gait.plate_contacts import Contacts, find_contacts
from natgait.solver.gait.sole import footprint_point

# The part of a sole that can bear the whole body, from heel to ball, as shares of its length.
_BEARING_RANGE = (0.05, 0.8)
# Errors of these sizes cost the same. They were chosen to give smooth shifts of a few millimetres.
_PRESSURE_DEVIATION = 0.01  # m, of the centre of pressure beyond its limits
_SHIFT_DEVIATION = 0.0015  # m
_JERK_DEVIATION = 20.0  # m/s^3, of the shift


def balance_correction(gait: Gait, plates: Array | None) -> Array:
    """The least horizontal shift, as changes (frames, coordinates) of the base's coordinates.

    It puts the centre of pressure where `plates` (feet, frames, 6) measure it, or else within the
    sole of the one foot that they do not measure.
    """
    if plates is None:
        standing = detect_stances(gait)
        plates, contacts = np.zeros((*standing.shape, 6)), Contacts(standing, standing & False)
    else:
        contacts = find_contacts(gait, plates)
    off_plate, up = contacts.touching & ~contacts.measured, gait.up
    floors = floor_heights(gait, contacts.touching)
    heels = [footprint_point(gait, f, 0 * h, h) for f, h in zip(gait.feet, floors, strict=True)]
    right = np.where(off_plate.any(axis=0), off_plate[0], contacts.touching[0])[:, None]
    point, measured_wrench = (
        np.where(right, *heels),
        np.sum(plates * contacts.measured[:, :, None], axis=0),
    )
    point[contacts.whole] = center_of_pressure(measured_wrench, point, up, 1.0)[0][contacts.whole]

    # In body weights, the moment of the unmeasured wrench is a distance, and so are its limits.
    rest = wrench_about(gait.required_wrench - measured_wrench, point) / gait.weight
    share = (rest[:, :3] @ up).clip(min=0) * off_plate.any(axis=0)
    forward = np.where(right, *(foot.forward(gait.dynamics.poses, up) for foot in gait.feet))
    half = min(gait.feet[0].breadth / 2, 1e3)  # A planar body's sole has no sides.
    sole = np.array([np.multiply(_BEARING_RANGE, gait.feet[0].length), (-half, half)]).T
    known = contacts.touching.any(axis=0) & ~off_plate.all(axis=0) & (gait.vertical_support > 0.5)
    shift = _minimum_shift(
        gait,
        (gait.mass_center - point) @ up,
        cross(up, rest[:, 3:]),
        np.stack([forward, cross(forward, up)], axis=1),
        sole[:, None] * share[:, None],
        known,
    )
    return _shift_to_coordinates(gait, shift)


def _minimum_shift(
    gait: Gait, height: Array, offset: Array, axes: Array, limits: Array, known: Mask
) -> Array:
    """The shift (frames, 3) that brings `offset` along `axes` within `limits`, by active sets."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    count, step = len(gait.time), gait.time[1] - gait.time[0]
    second_derivative = sparse.diags_array(
        [1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(count - 2, count)
    )
    second_derivative, identity = (
        second_derivative.tocsr() / step**2,
        sparse.eye_array(count).tocsr(),
    )
    lever = height * gait.dynamics.model.mass / gait.weight
    effect = sparse.diags_array(gait.vertical_support[1:-1]) @ identity[1:-1]
    effect = effect - sparse.diags_array(lever[1:-1]) @ second_derivative
    jerk = (second_derivative[1:] - second_derivative[:-1]) / step / _JERK_DEVIATION
    cost = identity / _SHIFT_DEVIATION**2 + jerk.T @ jerk
    shift, active = np.zeros((count, 3)), np.zeros(count - 2, bool)
    for _ in range(5):
        moved = effect @ shift
        local = np.einsum("fij,fj->fi", axes[1:-1], offset[1:-1] + moved)
        correction = np.einsum("fij,fi->fj", axes[1:-1], local.clip(*limits[:, 1:-1]) - local)
        active |= known[1:-1] & (norm(correction) > 0)
        weighted = effect.T @ sparse.diags_array(active / _PRESSURE_DEVIATION**2)
        matrix = (cost + weighted @ effect).tocsc()
        shift = np.asarray(spsolve(matrix, weighted @ (moved + correction)), float)
    return shift


def _shift_to_coordinates(gait: Gait, shift: Array) -> Array:
    """A shift of the whole body, as changes of the coordinates along which its base slides."""
    model, foot = gait.dynamics.model, gait.feet[0]
    slides = model.is_translation() & model.is_free()
    sliding = [c for c in base_coordinates(model, foot) if slides[c]]
    steps = np.eye(len(slides) + 1)[[*sliding, -1], :-1]
    places = model.poses(model.defaults() + steps)[:, foot.body, :3, 3]
    changes = np.zeros((len(shift), len(slides)))
    changes[:, sliding] = shift @ np.linalg.pinv(places[:-1] - places[-1])
    return changes
