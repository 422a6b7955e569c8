"""The city, its grids, line of sight, the radio, the connectivity map, the airspace and how users move.

It may import `sim.scenario`, `sim.readers` and `protocol`.
"""
