"""First guesses of gain and parallelotope for the search."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from dampc_ros.arrays import Array
from dampc_ros.model.regulator import lqr
from dampc_ros.model.system import System

Start = tuple[Array, Array]  # the gain, and the n rows of the tube


def _real_poles(system: System, fastest: float, slowest: float) -> Start:
    """Place real poles, each as often as there are inputs, and align the tube with their eigenvectors."""
    n, m = system.states, system.inputs
    columns = []
    for pole in np.linspace(slowest, fastest, -(-n // m)):
        space = scipy.linalg.null_space(system.dynamics[0] - pole * np.eye(n, n + m))
        # A basis that is the identity on m states keeps the axes of a long chain apart.
        pivots = scipy.linalg.qr(space[:n].T, pivoting=True)[2][: space.shape[1]]
        columns.append(space @ np.linalg.pinv(space[np.sort(pivots)]))
    vectors = np.hstack(columns)
    vectors = vectors[:, np.sort(scipy.linalg.qr(vectors[:n], pivoting=True)[2][:n])]
    rows = np.linalg.inv(vectors[:n])
    return vectors[n:] @ rows, rows


def _shapes(system: System, gain: Array) -> Iterator[Start]:
    """Tubes for a gain: along the closed loop's modes, around its Lyapunov ellipsoid, and the limits' box."""
    loop = system.closed_loop(gain)[0]
    identity = np.eye(system.states)
    yield gain, np.linalg.pinv(scipy.linalg.cdf2rdf(*np.linalg.eig(loop))[1])
    if np.abs(np.linalg.eigvals(loop)).max() < 1:
        yield gain, np.real(scipy.linalg.sqrtm(scipy.linalg.solve_discrete_lyapunov(loop.T, identity)))
    yield gain, identity


def starts(system: System, gain: Array | None) -> list[Start]:
    """Guesses that are numerically sound, with `gain` in all of them if it is given."""
    found: list[Start] = []
    if gain is not None:
        found += _shapes(system, gain)
    else:
        for price in (10.0, 1.0, 0.01):
            try:
                found += _shapes(system, lqr(system.dynamics[0], np.eye(system.states), price * np.eye(system.inputs)))
            except (np.linalg.LinAlgError, ValueError):
                found += _shapes(system, np.zeros((system.inputs, system.states)))
        for poles in ((0.1, 0.5), (0.2, 0.8), (0.5, 0.8), (0.6, 0.9), (0.8, 0.95), (0.93, 0.98), (-0.3, 0.6)):
            try:
                found.append(_real_poles(system, *poles))
            except np.linalg.LinAlgError:
                continue
    return [(k, rows) for k, rows in found if np.isfinite(rows).all() and np.linalg.cond(rows) < 1e7]
