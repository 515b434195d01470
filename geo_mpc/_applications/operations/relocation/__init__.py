"""Relocation: moving a satellite to another longitude."""
