"""Write the moment arms of the muscles that span a joint, over that joint's range.

python moment_arm_curves.py model.osim ankle_angle_r arms.csv
"""

import sys

import numpy as np

import natgait

path, coordinate, output = sys.argv[1:]

model = natgait.load_model(path)
angles = np.linspace(*model.coordinates.loc[coordinate, ["range_min", "range_max"]], 50)
arms = model.moment_arms({coordinate: angles})[coordinate]
arms = arms.loc[:, arms.abs().max() > 1e-6].set_axis(np.degrees(angles))
arms.to_csv(output, index_label=f"{coordinate} (deg)")
for name, curve in arms.items():
    print(f"{name}: {100 * curve.min():.1f} to {100 * curve.max():.1f} cm")
