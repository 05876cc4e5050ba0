"""Which channels are EMG."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import natgait
from natgait.bridge.c3d.writer import c3d_bytes
from natgait.converters.emg import emg_channels, emg_envelopes, emg_side, is_emg
from natgait.core.capture import Capture
from natgait.core.notes import Notes
from natgait.core.records import Table
from natgait.validation.synthetic_lab import synthetic_lab

MUSCLES = (
    "Psoas, R Soleus, RTibAnt, L_GASMED, lrecfem, Voltage.LVL, RGmed, MedGas_L, Sensor 3.EMG3, "
    "Right Biceps Femoris, LTA, vastus_lateralis_r, Erector Spinae, MGAST, Semiten, PerLong, emg01"
)
OTHERS = (
    "Direction, Insole_L, Sole_R, Sync, Address, Chamber, Record, Stimulus, Trigger, Fz1, Canvas, "
    "Solenoid, Tibia_AccX, R Soleus: ACC X, EMG 1.GYROZ, Footswitch, Gastric, Channel13.Anlg"
)


def test_a_channel_is_known_by_its_name_and_its_unit():
    assert [name for name in MUSCLES.split(", ") if not is_emg(name, "V")] == []
    assert [name for name in OTHERS.split(", ") if is_emg(name, "V")] == []
    assert all(is_emg("Psoas", unit) for unit in ("", "mV", "\N{MICRO SIGN}V", "Volts"))
    assert not any(is_emg("Psoas", unit) for unit in ("N", "g", "deg"))


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("emg"), synthetic_lab()
    time, labels = (
        made.trial.plates[0].time,
        ("Direction", "Insole_L", "Psoas", "Ch1", "Ch2", "Off"),
    )
    signals = np.random.default_rng(0).normal(size=(len(time), 6)) * (1, 1, 1, 1, 1, 0)
    trial = replace(made.trial, analogs=Table(time, labels, signals), analog_units=("V",) * 6)
    (folder / "walk.c3d").write_bytes(c3d_bytes(trial))
    (folder / "static.c3d").write_bytes(c3d_bytes(made.static))
    return folder


def channels(folder):
    path = folder / "emg.sto"
    return list(natgait.read_table(path).data) if path.exists() else []


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ((), ["Psoas"]),
        (("--emg", "ch*, Direction,Off"), ["Ch1", "Ch2", "Direction"]),
        (("--emg", "none"), []),
    ],
)
def test_the_user_can_choose_them(cli, lab, tmp_path, flags, expected):
    quickly = ("--static", lab / "static.c3d", "--model", "sagittal", "--sharing", "measured")
    done = cli("run", lab / "walk.c3d", *quickly, *flags, "-o", "out")
    assert done.status == 0 and channels(tmp_path / "out") == expected
    assert ("EMG of Off is left out" in done.out + done.err) == (len(expected) == 3)


def test_a_channel_that_is_not_there_is_refused(cli, lab):
    assert cli("run", lab / "walk.c3d", "--emg", "Ch3", "-o", "out").refused("'Ch3'", "Insole_L")


def test_a_study_can_choose_them(lab, tmp_path):
    head = 'format = "natgait study"\nformat_version = 1\n[defaults]\n'
    (lab / "STUDY.toml").write_text(head + 'emg = ["Ch1", "Psoas"]')
    assert natgait.batch(lab, dry_run=True).plan["walk"]["emg"] == ["Ch1", "Psoas"]


def test_an_envelope_follows_the_bursts_and_faulty_channels_are_named():
    time, random = np.arange(6000) / 2000, np.random.default_rng(0)
    noise, bursts = random.normal(size=(4, len(time))), 0.05 + np.sin(np.pi * time) ** 8
    artefacts = 3 * np.sin(2 * np.pi * 4 * time) + np.sin(2 * np.pi * 900 * time)
    signals = {
        "EMG_sound": noise[0] * bursts + artefacts,
        "EMG_noise": noise[1],
        "EMG_flat": 0 * time,
        "EMG_clipped": (5 * noise[2] * bursts).clip(-2, 2),
        "EMG_weak": noise[3] * (0.7 + bursts),
    }
    analogs = Table(time, tuple(signals), np.column_stack(list(signals.values())))
    capture = Capture(Path("a.c3d"), "C3D", analogs=analogs, analog_units=("V",) * 5)
    table = emg_envelopes(capture, time, emg_channels(capture, None, notes := Notes()))
    assert table.labels == ("EMG_sound", "EMG_noise", "EMG_clipped", "EMG_weak")
    assert np.corrcoef(table.values[:, 0], bursts)[0, 1] > 0.98 and table.values[2000, 0] < 0.1
    named = {d.code: [x for x in signals if x in d.message] for d in notes.diagnostics}
    assert named == {
        "emg-flat": ["EMG_flat"],
        "emg-dead": ["EMG_noise"],
        "emg-saturated": ["EMG_clipped"],
        "emg-weak": ["EMG_weak"],
    }


def test_a_channels_side_is_read_from_its_name():
    names = "R_soleus", "LTibAnt", "Vastus left", "rsoleus", "RF", "LG", "EMG3", "Rectus", "Lat Gas"
    assert list(map(emg_side, names)) == ["right", "left", "left", "right", *[""] * 5]
