"""A scenario's keys and limits, its TOML file, and the nodes and topics that it names.

It may import `sim.readers` and `protocol`.
"""
