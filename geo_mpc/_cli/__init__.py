"""The geo-mpc command."""
