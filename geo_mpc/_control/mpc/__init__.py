"""The model predictive controller. docs/planner.md explains its stages.

In here, offsets and angles are multiplied by the orbital speed, so that they compare with burns in m/s.
"""
