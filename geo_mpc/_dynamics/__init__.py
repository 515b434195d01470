"""The nonlinear propagator and its linear approximations."""
