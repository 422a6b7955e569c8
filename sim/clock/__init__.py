"""The event loop, faults, the referee and the verdicts on deadlines. Start at `clock.py`.

It may import all of `sim`, and `protocol`.
"""
