"""Partitioning around medoids (PAM), with which the D-MANOVA paper cuts a tree into clusters."""

from __future__ import annotations

import numpy as np

from q2_dmanova.core.arrays import Floats, Ints


def partition(distances: Floats, clusters: int) -> Ints:
    """Return each item's cluster: medoids are chosen greedily, then swapped while that helps."""

    def best_addition(others: list[int]) -> tuple[float, int]:
        nearest = distances[others].min(axis=0, initial=np.inf)
        costs = np.minimum(distances, nearest).sum(axis=1)
        return float(costs.min()), int(costs.argmin())

    medoids: list[int] = []
    for _ in range(clusters):
        cost, added = best_addition(medoids)
        medoids.append(added)
    while True:
        swaps = [best_addition(medoids[:at] + medoids[at + 1 :]) for at in range(clusters)]
        place = min(range(clusters), key=swaps.__getitem__)
        if swaps[place][0] >= cost * (1 - 1e-12):
            labels: Ints = distances[medoids].argmin(axis=0)
            return labels
        cost, medoids[place] = swaps[place]
