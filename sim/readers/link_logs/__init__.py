"""Measured delay and loss, from `ping` output or from a table."""
