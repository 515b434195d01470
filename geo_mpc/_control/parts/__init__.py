"""What the methods of the literature have in common."""
