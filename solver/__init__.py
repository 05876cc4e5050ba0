"""The mechanics. Nothing here touches a file.

Each package imports only from those after it: `fit` and `prediction`, `faults`, `sharing`,
`contact`, `gait`, `muscles`, `kinematics`, `dynamics`, `kernels` (all of it that numba compiles)
and `signals`.

A body's natural coordinates are T = [u v w r], and a joint is the constraint T_child = T_parent
X(z) (models/steps.py). The constraint Jacobian is block triangular, so the fast path never forms
matrix R. kernels/program.py lowers a Model to flat arrays, so that one kernel serves every model.

The explicit form checks the fast path, and also serves the markers' projection and closed loops.
For the full body it has 22 points, 36 unit vectors and 54 angles.

Inverse kinematics and forward dynamics cannot work on frames side by side, since each depends on
the one before. So kernels/chain.py runs the same program for one state, and kernels/articulated.py
solves the equations of motion in linear time. Couplers and implicit steps assemble R^T M R instead.

Static optimisation is a compiled bounded program that starts from the frame before. The fit to the
plates and the estimate without them share one optimiser, in `fit`.
"""
