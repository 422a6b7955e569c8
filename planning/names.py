"""The built-in solvers. Apart from them, so that a name can be checked without loading numba."""

SOLVERS = {
    "online": "skycell.planning.online.anytime:online",
    "online-paper": "skycell.planning.online.anytime:online_paper",
    "scip": "skycell.planning.baselines.scip:scip",
    "ea": "skycell.planning.baselines.evolution:evolve",
    "hold": "skycell.planning.solvers:hold",
}
KEEP_LINKS = ("online",)  # those that can honour `Problem.links`
LEARNED = "td3"  # in a scenario, with planner.policy; for `solve`, pass the `Policy` itself
BUILT_IN_SOLVERS = (*SOLVERS, LEARNED)
DISCONNECTED = "disconnected"  # as `Plan.stopped`: no flight could give every UAV a route to the planner
