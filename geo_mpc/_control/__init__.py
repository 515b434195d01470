"""Controllers: an estimated state in, burns out."""
