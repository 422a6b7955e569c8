"""`online` for a large site or fleet, on lists of columns in place of bits. Start at `solver.py`."""
