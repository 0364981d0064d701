"""Bounds on |H_i D_p(x, u)| by a few shared absolute values, each of which costs the solver a variable."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from dampc_ros.arrays import Array
from dampc_ros.model.linear_fractional import place_of


@dataclass(frozen=True)
class Factors:
    """H [A_p B_p c_p] = loadings[p] @ directions."""

    directions: Array  # (factors, n + m + 1), each of unit 1-norm
    loadings: Array  # (p, facets, factors)


def _basis(rows: Array, term: Array) -> Array:
    """Directions that span `rows`: all of their own if few, which loses nothing, else the tighter of two bases."""
    own: list[Array] = []
    for row in rows[rows.any(axis=1)]:
        place_of(row, own)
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
            index, multiple = place_of(direction, known)
            columns.append((parameter, index, multiple * loading))
    loadings = np.zeros((len(terms), len(normals), len(known)))
    for parameter, index, loading in columns:
        loadings[parameter, :, index] += np.where(np.abs(loading) < 1e-14 * np.abs(loading).max(), 0.0, loading)
    return Factors(np.array(known).reshape(len(known), terms.shape[2]), loadings)
