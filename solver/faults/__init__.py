"""Judging the plates against the motion before any fit. docs/diagnostics.md has the limits.

The plates are compared with the motion in bins of 60 ms, on eight channels.

- The whole body's three forces: against the acceleration of its mass centre; it shows the mass, a
  lag, gains, signs and tilts.
- Its two level moments about the mass centre: against the change of its angular momentum; it shows
  offsets and the level forces.
- Each foot's centre of pressure, along and across: against the usual roll from heel to toe; it
  shows offsets, turns and the moment channels.
- Each foot's forward force: against a line that aims just above the mass centre; it shows the level
  force of one plate.

The first five count only where the plates carry the whole body. Each channel has a model of the
errors that sound trials show. A marker's error makes a large force for an instant and none over a
stride, so momentum counts for more than any one frame. A flat foot may bear its load anywhere, and
a pitched one only on its low end. A load that stays on the forefoot is allowed for, so toe walking
is not taken for an offset. `solver/faults/noise.py` has the sizes.

The residuals are whitened by those models and summed into one misfit, with Student's distribution
so that no unusual channel rules the others. Every fault is a correction that is linear in at most
three numbers, and each is fitted to that misfit. Its evidence is the misfit that it saves, less a
penalty for how rare and how free it is. The best is named and corrected, and the rest then compete
again, so the side effects of a fault are not named as further faults. A fault that has put the
centre of pressure where no foot is seen is found too: the rejected contacts are then given to the
foot that stands at that time.

Without markers on the trunk, a model's trunk is locked to its pelvis and swings with it as no real
trunk does. For the checks, the upper body is then a point mass that rides smoothly above the hips.

A plate is named by its number if the file gives its corners, and otherwise by its foot and times. A
message begins with "it seems that" where the evidence is slight. `plates-disagree` is a
disagreement of over three times that of sound trials, which no fault explains. `plates-unchecked`
means that the plates never carry the whole body for 0.2 s, or would not show even an offset of 10
cm. Mending reversed forces keeps the sign of the free moment, and `measured` and `run-tool` never
change a load. With markers on the legs alone, standing and squatting show little of an offset.
"""
