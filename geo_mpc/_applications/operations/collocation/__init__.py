"""Collocation: keeping several satellites in one box, at a safe distance from each other."""
