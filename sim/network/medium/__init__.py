"""Radio channels that nodes and users share, as a compiled event loop. Start at `media.py`.

`state.py` has the arrays, `access.py` decides when a station sends, and `forwarding.py` what it sends and to whom.
"""
