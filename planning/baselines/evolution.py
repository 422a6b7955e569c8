"""The paper's evolutionary baseline: mutate the K-means centres of the users, and keep the best set."""

import numpy as np
from scipy.cluster.vq import kmeans
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree, distance

from skycell.planning import bits
from skycell.planning.arrays import Floats
from skycell.planning.budget import Budget
from skycell.planning.matching import complete
from skycell.planning.problem import Plan, Problem

ROUNDS = 3000
MUTATION = 46.9  # metres, at most, on each axis
BATCH = 50  # rounds between two looks at the time
SAMPLE = 2000  # points for K-means, which takes no weights
SPREAD = 290  # metres: the standard deviation of a point in the paper's area, on each axis


def evolve(problem: Problem, budget: Budget) -> Plan:
    rounds, done = ROUNDS if budget.work is None else budget.work, 0
    best, most = problem.start, -1.0
    if problem.weights.any() and budget.left > 0:
        random = np.random.default_rng(budget.seed)
        cells, ground = (problem.geometry.cells, problem.geometry.ground) if problem.geometry else _embed(problem)
        centres = _centres(cells[problem.start], ground, problem.weights, random)
        reaches = [(np.flatnonzero(reach), KDTree(cells[reach])) for reach in problem.reach]
        while done < rounds and budget.left > 0:
            count = min(BATCH, rounds - done)
            mutants = centres[:, None] + random.uniform(-MUTATION, MUTATION, (len(centres), count, 2))
            sets = np.array([own[tree.query(points)[1]] for (own, tree), points in zip(reaches, mutants, strict=True)])
            covered = bits.unpack(np.bitwise_or.reduce(problem.packed[sets], axis=0), len(problem.weights))
            values = (covered * problem.weights).sum(axis=1)
            if values.max() > most:
                best, most = sets[:, values.argmax()], values.max()
            done += count
            budget.progress.append((done, best))
    best = complete(problem, best)
    return Plan(best, problem.covered(best), None, "time" if done < rounds and budget.left <= 0 else "done")


def _centres(uavs: Floats, ground: Floats, weights: Floats, random: np.random.Generator) -> Floats:
    """A cluster's centre for each UAV, or its own place if there are too few clusters."""
    sample = ground[np.cumsum(weights / weights.sum()).searchsorted((np.arange(SAMPLE) + 0.5) / SAMPLE)]
    clusters = kmeans(sample, min(len(uavs), SAMPLE), iter=3, rng=random)[0]
    served, nearest = linear_sum_assignment(distance.cdist(uavs, clusters))
    centres = uavs.astype(float)
    centres[served] = clusters[nearest]
    return centres


def _embed(problem: Problem) -> tuple[Floats, Floats]:
    """Places for a problem without geometry: ground on the principal axes of coverage, cells amid their ground."""
    covers = problem.covers.astype(float)
    axes = np.linalg.svd(covers - covers.mean(axis=1, keepdims=True), full_matrices=False)[2][:2].T
    ground = np.zeros((covers.shape[1], 2))
    ground[:, : axes.shape[1]] = axes * SPREAD * np.sqrt(len(ground))
    return covers @ ground / np.maximum(covers.sum(axis=1, keepdims=True), 1), ground
