"""A capture made ready for OpenSim's conventions: axes turned, plates zeroed and given to feet."""

from dataclasses import replace

from natgait.converters.axes import to_opensim_axes
from natgait.converters.footfalls import find_footfalls
from natgait.converters.plates import noise_fraction, preprocess_plate
from natgait.core.capture import Capture
from natgait.core.errors import InputError, blame, listing
from natgait.core.notes import Notes
from natgait.core.options import LabOptions
from natgait.solver.signals.smoothing import lowpass_filter

# Noise above this fraction of a plate's load, as a treadmill's, would show in every moment.
_MAX_PLATE_NOISE = 0.012
# Such plates are low-passed at this cutoff (Hz), which is also that of a jump's motion.
_NOISY_PLATE_CUTOFF = 15.0


def prepare_capture(
    capture: Capture,
    lab: LabOptions,
    notes: Notes,
    lowpass: float | None = None,
    filter_noisy_plates: bool = False,
) -> Capture:
    """Turn a capture to OpenSim's axes, zero its plates, and assign their contacts to the feet.

    `lowpass` is the plates' cutoff (Hz). Without one, only `filter_noisy_plates` filters any.
    """
    plate_feet = {str(plate): side.lower() for plate, side in (lab.plate_feet or {}).items()}
    if unknown := plate_feet.keys() - {plate.name for plate in capture.plates}:
        raise InputError(f"has no plate {listing(sorted(unknown))}", capture.path)
    if invalid := set(plate_feet.values()) - {"r", "l", "right", "left"}:
        raise InputError(f"a plate's foot is '{invalid.pop()}'; it must be right or left")
    capture = to_opensim_axes(capture, notes, lab.up, lab.forward)
    with blame(capture.path):
        plates = tuple(
            preprocess_plate(plate, capture.markers, lowpass, notes) for plate in capture.plates
        )
    if (
        filter_noisy_plates
        and lowpass is None
        and (noise := max(map(noise_fraction, plates), default=0)) > _MAX_PLATE_NOISE
    ):
        notes.infer(
            f"the plates vibrate by {noise:.0%} of their load, so they are low-passed at "
            f"{_NOISY_PLATE_CUTOFF:g} Hz (--plate-lowpass)"
        )
        plates = tuple(
            replace(p, wrench=lowpass_filter(p.wrench, p.rate, _NOISY_PLATE_CUTOFF)) for p in plates
        )
    sides = {plate: side[0] for plate, side in plate_feet.items()}
    footfalls = find_footfalls(plates, capture.markers, sides, notes) if plates else []
    return replace(capture, plates=plates, footfalls=tuple(footfalls))
