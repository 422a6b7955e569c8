"""The built-in solvers. Apart from them, so that a name can be checked without loading numba."""

SOLVERS = {
    "online": "skycell.planning.online:online",
    "online-paper": "skycell.planning.online:online_paper",
    "scip": "skycell.planning.scip:scip",
    "ea": "skycell.planning.evolution:evolve",
    "hold": "skycell.planning.solvers:hold",
}
LEARNED = "td3"  # in a scenario, with planner.policy; for `solve`, pass the `Policy` itself
BUILT_IN_SOLVERS = (*SOLVERS, LEARNED)
