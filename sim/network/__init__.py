"""The emulated network: from a published message to its delivery or its loss.

It may import `sim.world` and all below it. What it needs of the clock is spelt out in `surroundings.py`.
"""
