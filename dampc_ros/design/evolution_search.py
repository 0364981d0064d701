"""A small evolution strategy with covariance adaptation (Hansen's CMA-ES), for costs with ridges and jumps."""

import math
from collections.abc import Sequence

import numpy as np

from dampc_ros.arrays import Array


class Evolution:
    """`ask` for points about the origin of a space of this `size`, and `tell` it their costs. Its draws are seeded."""

    def __init__(self, size: int, step: float) -> None:
        self._random, self._count = np.random.default_rng(0), 2 * (3 + int(1.5 * math.log(size)))
        weights = np.log((self._count + 1) / 2 / np.arange(1, self._count // 2 + 1))
        self._weights = weights / weights.sum()
        self._effective = 1 / (self._weights**2).sum()
        self._mean, self._covariance, self._scale = np.zeros(size), np.eye(size), step
        self._path, self._draws = np.zeros(size), np.zeros((0, size))
        self._root: Array = np.eye(size)

    @property
    def step(self) -> float:
        """The largest standard deviation of the points."""
        return self._scale * math.sqrt(self._covariance.diagonal().max())

    def ask(self) -> Array:
        """(points, size), in opposite pairs."""
        half = self._random.standard_normal((self._count // 2, len(self._mean)))
        self._draws, self._root = np.vstack([half, -half]), np.linalg.cholesky(self._covariance).astype(float)
        return self._mean + self._scale * self._draws @ self._root.T

    def tell(self, costs: Sequence[float]) -> None:
        size, draws = len(self._mean), self._draws[np.argsort(costs, kind="stable")[: len(self._weights)]]
        moves, pace = draws @ self._root.T, (self._effective + 2) / (size + self._effective + 5)
        self._mean = self._mean + self._scale * self._weights @ moves
        learning = min(4 * self._effective / ((size + 2) ** 2 + self._effective), 0.3)
        self._covariance += learning * (moves.T * self._weights @ moves - self._covariance)
        self._path = (1 - pace) * self._path + math.sqrt(pace * (2 - pace) * self._effective) * self._weights @ draws
        self._scale *= math.exp(pace / (1 + pace) * (np.linalg.norm(self._path) / math.sqrt(size - 0.5) - 1))
