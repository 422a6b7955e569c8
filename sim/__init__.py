"""The simulated world and the clock that runs it.

Imports run one way: `clock`, `network`, `world`, `scenario`, `readers`. Each may also import `protocol`.
"""
