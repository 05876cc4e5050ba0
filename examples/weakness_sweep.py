"""Weaken one muscle step by step, and see how hard it must then work.

python weakness_sweep.py model.osim ik.mot external_loads.xml soleus_r
"""

import sys

import natgait

path, motion, loads, name = sys.argv[1:]

model = natgait.load_model(path)
strength = model.muscles.loc[name, "max_isometric_force"]
for share in (1.0, 0.75, 0.5, 0.25):
    weak = model.edit(muscles={name: {"max_isometric_force": share * strength}})
    found = natgait.muscle_forces(natgait.inverse_dynamics(weak, motion, loads, sharing="measured"))
    activation, force = found.activations[name].max(), found.forces[name].max()
    print(f"At {share:.0%} of its strength: peak activation {activation:.2f}, force {force:.0f} N")
