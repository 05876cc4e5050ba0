"""The stages that workflows share, from files to a solved trial.

In order, they are `read`, `scale`, `kinematics`, `ground_reaction`, `inverse_dynamics`, `muscles`
and `study`. The other modules support them.
"""
