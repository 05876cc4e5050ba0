"""Finding the EMG among a recording's channels, and its envelopes."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache

import numpy as np

from natgait.core.arrays import Array
from natgait.core.capture import Capture
from natgait.core.diagnostics import Grade, Quantity
from natgait.core.errors import InputError, listing
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.solver.signals.butterworth import filtfilt

# Laboratories cut these words short anywhere after the hyphen, and run them together: "RTibAnt".
_MUSCLES = """
    abd-uctor add-uctor bic-eps brach-ialis brach-ioradialis delt-oideus erec-tor extens-or
    flexo-r fibulari-s gas-trocnemius glu-teus gra-cilis ham-strings iliac-us iliocos-talis
    iliops-oas infrasp-inatus latis-simus longis-simus multif-idus obliq-uus obliq-ue parasp-inal
    pec-toralis pectin-eus per-oneus per-oneal pirif-ormis poplit-eus psoas- quad-riceps
    quad-ratus rec-tus sar-torius semi-membranosus semi-tendinosus sol-eus tens-or tib-ialis
    trap-ezius tric-eps vas-tus
"""
_QUALIFIERS = """
    abd-ominis a-nterior br-evis brach-ii dig-itorum dor-si f-emoris fasc-iae hal-lucis l-ateralis
    l-ongus lat-ae m-edialis m-edius mag-nus maj-or max-imus min-imus p-osterior spin-ae s-
"""
_INITIALS = (
    "bf[ls]?|bifem|edl|ehl|es|fdl|fhl|g[lm]|gm(?:ax|ed|in)|[lm][gh]|p[bl]|rf|s[mt]|ta|tfl|v[lm]o?"
)
# The same device often records these beside the EMG, under the same muscle's name.
_OTHER_SIGNALS = re.compile(
    r"acc(el.*|[xyz])?|gyr.*|mag(n[e].*|[xyz])|angle|goni.*|force|press.*|switch|sync.*|trig.*|sole"
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_VOLTS = re.compile(r"(?:[mu\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]|milli|micro)?v(?:olts?)?|")
# Motion artefacts lie below this cutoff (Hz).
_HIGHPASS_CUTOFF = 30.0
# Surface EMG has no power above this cutoff (Hz) (SENIAM).
_LOWPASS_CUTOFF = 450.0
# The envelope's cutoff (Hz), as for the motion of walking.
_ENVELOPE_CUTOFF = 6.0
# Bursts stand this many times above an envelope's rest. Noise alone gives 1.3 to 2.
_DEAD_CONTRAST = 2.0
# Unconnected leads that pick up their neighbours give up to this, and working ones mostly over 5.
_WEAK_CONTRAST = 3.5
# A channel is saturated if this share of its samples lie at its highest or its lowest value.
_SATURATED_SHARE = 0.005
# An envelope needs this many samples, at this rate (Hz) at least.
_MIN_SAMPLES = 100
_MIN_RATE = 10 * _HIGHPASS_CUTOFF


def _abbreviation_pattern(words: str) -> str:
    parts = (word.split("-") for word in words.split())
    return "|".join(stem + rest[:end] for stem, rest in parts for end in range(len(rest) + 1))


_SIDE, _QUALIFIER = "(?:[lr]t?|left|right)?", f"(?:{_abbreviation_pattern(_QUALIFIERS)})"
_MUSCLE = re.compile(
    f"{_SIDE}(?:(?:lat|med|m)?(?:{_abbreviation_pattern(_MUSCLES)}){_QUALIFIER}{{0,2}}|{_INITIALS}){_SIDE}"
)


def is_emg(label: str, unit: str) -> bool:
    """Whether a channel is in volts or has no unit, and a word of its name is EMG or a muscle."""
    # "RTibAnt" needs its capitals to part its words, and "RGmed" needs them ignored.
    words = [word.lower() for word in (*_WORD.findall(label), *re.findall("[A-Za-z]+", label))]
    if not _VOLTS.fullmatch(unit.strip().lower()) or any(map(_OTHER_SIGNALS.fullmatch, words)):
        return False
    return any("emg" in word or _MUSCLE.fullmatch(word) for word in words)


def emg_channels(capture: Capture, chosen: str | Sequence[str] | None, notes: Notes) -> list[str]:
    """The labels of the EMG channels: those `chosen`, or else those that look like it.

    `chosen` are names or patterns, which one text may hold with commas between. "none" is none.
    """
    labels = capture.analogs.labels if capture.analogs else ()
    if chosen is None:
        channels = [
            x for x, unit in zip(labels, capture.analog_units, strict=True) if is_emg(x, unit)
        ]
        if channels := [label for label in channels if _is_usable(capture, label)]:
            notes.record(f"by their names and units, {listing(channels, 32)} are EMG (--emg)")
        return _check_channels(capture, channels, notes)
    channels = []
    for name in chosen.split(",") if isinstance(chosen, str) else chosen:
        matches = [label for label in labels if _matches_name(label, name.strip())]
        if not matches and name.strip().lower() not in ("none", ""):
            raise InputError(
                f"has no channel '{name.strip()}' for --emg; it has: "
                f"{listing(labels, 60) or 'none'}",
                capture.path,
            )
        channels += [label for label in matches if label not in channels]
    if unusable := [label for label in channels if not _is_usable(capture, label)]:
        notes.warn(
            "emg-unusable",
            f"the EMG of {listing(unusable)} is left out, as it has gaps, is too short or is "
            f"sampled below {_MIN_RATE:g} Hz",
            "Export the raw signals, or leave these out of --emg",
            grade=Grade.MINOR,
            quantities=[Quantity.EMG],
        )
    usable = [label for label in channels if label not in unusable]
    return _check_channels(capture, usable, notes)


def _check_channels(capture: Capture, labels: list[str], notes: Notes) -> list[str]:
    """Name the channels that are dead, weak or saturated, and return those that are not flat."""
    if not labels or (analogs := capture.analogs) is None:
        return []
    names, raw = np.array(labels), analogs.values[:, [analogs.labels.index(x) for x in labels]]
    rest, bursts = np.quantile(_linear_envelopes(analogs, tuple(labels)), [0.1, 0.98], axis=0)
    flat = np.ptp(raw, axis=0) == 0
    dead = flat | (bursts < _DEAD_CONTRAST * rest)
    at_limit = np.maximum(*((raw == limit).mean(axis=0) for limit in (raw.min(0), raw.max(0))))
    saturated = ~dead & (at_limit > max(_SATURATED_SHARE, 3 / len(raw)))
    weak = ~dead & ~saturated & (bursts < _WEAK_CONTRAST * rest)
    for code, mask, fault in (
        ("emg-flat", flat, "is left out, as it never changes"),
        ("emg-dead", dead & ~flat, "looks dead, with nothing but noise"),
        ("emg-saturated", saturated, "is saturated, so its envelope is distorted"),
        ("emg-weak", weak, "has hardly any bursts, as when a lead is not connected"),
    ):
        if mask.any():
            notes.warn(
                code,
                f"the EMG of {listing(map(_strip_prefix, names[mask]), 16)} {fault}",
                "Check those electrodes, or choose the channels with --emg",
                grade=Grade.MINOR,
                quantities=[Quantity.EMG],
            )
    return list(names[~flat].tolist())


def emg_side(label: str) -> str:
    """The side, "right" or "left", that a channel's name gives; or nothing."""
    words = [word.lower() for word in _WORD.findall(label)]
    sides = {"right": {"r", "rt", "right"}, "left": {"l", "lt", "left"}}
    matches = [side for side, marks in sides.items() if marks & {*words[:2], *words[-1:]}]
    if (
        not matches
        and words
        and _MUSCLE.fullmatch(words[0][1:])
        and not re.fullmatch(_INITIALS, words[0])
    ):
        matches = [side for side in sides if side[0] == words[0][0]]
    return matches[0] if len(matches) == 1 else ""


def _matches_name(label: str, pattern: str) -> bool:
    spellings = label.casefold(), _strip_prefix(label).casefold()
    return any(x == pattern.casefold() or fnmatchcase(x, pattern.casefold()) for x in spellings)


def _strip_prefix(label: str) -> str:
    return label.removeprefix("Voltage.")


def _is_usable(capture: Capture, label: str) -> bool:
    analogs = capture.analogs
    if analogs is None or len(analogs.time) < _MIN_SAMPLES or analogs.rate < _MIN_RATE:
        return False
    raw = analogs.values[:, analogs.labels.index(label)]
    return bool(np.isfinite(raw).all())


@lru_cache(maxsize=1)
def _linear_envelopes(analogs: Table, labels: tuple[str, ...]) -> Array:
    """These channels (samples, labels), band-passed, rectified and low-passed."""
    raw, rate = analogs.values[:, [analogs.labels.index(x) for x in labels]], analogs.rate
    margin = min(round(0.3 * rate), len(raw) - 1)
    signal = np.pad(raw - raw.mean(axis=0), ((margin, margin), (0, 0)), "reflect")
    band = signal - filtfilt(signal, 3, _HIGHPASS_CUTOFF / rate)
    if (
        rate > 2.4 * _LOWPASS_CUTOFF
    ):  # Nearer to half the rate, the sampling has cut the band already.
        band = filtfilt(band, 3, _LOWPASS_CUTOFF / rate)
    return filtfilt(np.abs(band), 3, _ENVELOPE_CUTOFF / rate)[margin:-margin].clip(min=0)


def emg_envelopes(
    capture: Capture, time: Array, channels: Sequence[str] | None = None
) -> Table | None:
    """Each EMG channel at `time` (s), as a share of its largest value there; None without any.

    `channels` are from `emg_channels`, which by default finds them by their names. A channel is
    band-passed, rectified and low-passed. It is NaN where it was not recorded.
    """
    labels = tuple(emg_channels(capture, None, Notes()) if channels is None else channels)
    if (analogs := capture.analogs) is None or not labels:
        return None
    columns = {}
    for label, smooth in zip(labels, _linear_envelopes(analogs, labels).T, strict=True):
        envelope = np.interp(time, analogs.time, smooth, np.nan, np.nan)
        if (peak := np.nan_to_num(envelope).max()) > 0:
            columns[_strip_prefix(label)] = envelope / peak
    return Table(time, tuple(columns), np.column_stack(list(columns.values()))) if columns else None
