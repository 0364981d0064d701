"""What a set of sensors can tell of a linear model."""

import numpy as np
import scipy.linalg

from dampc_ros.arrays import Array

_RANK = 1e-9


def hidden_states(dynamics: Array, measured: np.ndarray) -> np.ndarray:
    """The states that take part in a motion of the scaled (n, n) `dynamics` which no `measured` state shows."""
    n = len(dynamics)
    couplings = dynamics - np.trace(dynamics) / n * np.eye(n)  # the same subspace, without the 1 of a discrete step
    couplings /= max(np.abs(couplings).max(), 1e-300)
    seen = newest = np.eye(n)[measured]
    while len(newest) and len(seen) < n:
        further = newest @ couplings
        for _ in range(2):  # once more, against rounding
            further -= further @ seen.T @ seen
        _, sizes, directions = np.linalg.svd(further, full_matrices=False)
        newest = directions[sizes > _RANK]
        seen = np.vstack([seen, newest])
    return np.flatnonzero(np.abs(scipy.linalg.null_space(seen)).sum(axis=1) > 1e-6)


def observable_forces(balance: Array, measured: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """The `candidates`, tried in turn, in whose equations steady forces can all be told apart at rest.

    `balance` is (n, n), and maps a state of rest to zero. There are no more of them than sensors.
    """
    n, chosen = len(balance), list[int]()
    rows = balance / np.maximum(np.abs(balance).max(axis=1, keepdims=True), 1e-300)
    for candidate in candidates.tolist():
        forces = np.eye(n)[:, [*chosen, candidate]]
        pencil = np.block([[rows, forces], [np.eye(n)[measured], np.zeros((len(measured), forces.shape[1]))]])
        if np.linalg.matrix_rank(pencil, 1e-7) == pencil.shape[1]:
            chosen.append(candidate)
    return np.array(chosen, dtype=int)


def are_inputs_observable(balance: Array, measured: np.ndarray) -> bool:
    """Whether the readings at rest show the input. `balance` is (n, n + m), and maps such an (x, u) to zero."""
    rows = balance / np.maximum(np.abs(balance).max(axis=1, keepdims=True), 1e-300)
    size = balance.shape[1]
    return bool(np.linalg.matrix_rank(np.vstack([rows, np.eye(size)[measured]]), 1e-7) == size)
