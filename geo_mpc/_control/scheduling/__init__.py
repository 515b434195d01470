"""From what a control law requests to burns that satisfy the flight rules."""
