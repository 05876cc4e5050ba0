"""Strap 2 kg to the right shank, and see what that does to the knee's moment in the same motion.

python added_mass.py model.osim ik.mot external_loads.xml
"""

import sys

import natgait

path, motion, loads = sys.argv[1:]

model = natgait.load_model(path)
bodies = model.bodies
bodies.loc["tibia_r", "mass"] += 2.0  # A point mass at the mass centre adds no inertia.
before, after = (
    natgait.inverse_dynamics(own, motion, loads, sharing="measured").forces
    for own in (model, model.edit(bodies=bodies))
)

change = (after - before)["knee_angle_r_moment"].abs().max()
print(f"The added mass changes the knee's moment by up to {change:.1f} N m")
