"""The simulated world and the clock that runs it."""
