"""Bounds on |H_i D_p(x, u)| by a few shared absolute values, each of which costs the solver a variable."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from dampc_ros.arrays import Array


@dataclass(frozen=True)
class Factors:
    """H [A_p B_p c_p] = loadings[p] @ directions."""

    directions: Array  # (factors, n + m + 1), each of unit 1-norm
    loadings: Array  # (p, facets, factors)


def _place(direction: Array, known: list[Array]) -> tuple[int, float]:
    """Where `direction` stands in `known`, which grows if need be, and its multiple of that entry."""
    size = np.abs(direction).sum()
    for index, other in enumerate(known):
        for sign in (1.0, -1.0):
            if np.abs(direction / size - sign * other).max() < 1e-12:
                return index, sign * size
    known.append(np.where(np.abs(direction) < 1e-14 * size, 0.0, direction / size))
    return len(known) - 1, size


def _basis(rows: Array, term: Array) -> Array:
    """Directions that span `rows`: all of their own if few, which loses nothing, else the tighter of two bases."""
    own: list[Array] = []
    for row in rows[rows.any(axis=1)]:
        _place(row, own)
    _, values, singular = np.linalg.svd(rows, full_matrices=False)
    rank = int((values > 1e-11 * values[0]).sum())
    if len(own) <= rank:
        return np.array(own)
    pivots = scipy.linalg.qr(term.T, pivoting=True)[2][:rank]
    return min(
        (term[pivots], singular[:rank]),
        key=lambda basis: (np.abs(rows @ np.linalg.pinv(basis)) @ np.abs(basis)).sum(),
    )


def factorize(normals: Array, terms: Array) -> Factors:
    """Factors of the parameter `terms` (p, n, n + m + 1) as the tube's facets see them."""
    known: list[Array] = []
    columns = []
    for parameter, term in enumerate(terms):
        rows = normals @ term
        if not rows.any():
            continue
        basis = _basis(rows, term)
        for direction, loading in zip(basis, (rows @ np.linalg.pinv(basis)).T, strict=True):
            index, multiple = _place(direction, known)
            columns.append((parameter, index, multiple * loading))
    loadings = np.zeros((len(terms), len(normals), len(known)))
    for parameter, index, loading in columns:
        loadings[parameter, :, index] += np.where(np.abs(loading) < 1e-14 * np.abs(loading).max(), 0.0, loading)
    return Factors(np.array(known).reshape(len(known), terms.shape[2]), loadings)
