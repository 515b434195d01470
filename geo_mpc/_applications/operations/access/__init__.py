"""The visibility of a satellite from ground stations."""
