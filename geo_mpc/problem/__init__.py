"""The terms of the optimal control problem: constraints on the orbit and on firing time, and costs."""

from geo_mpc.problem._constraints import FiringConstraint, ImpulseConstraint, StateConstraint
from geo_mpc.problem._costs import Cost

__all__ = ["Cost", "FiringConstraint", "ImpulseConstraint", "StateConstraint"]
