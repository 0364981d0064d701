"""Tubes with more facets than a parallelotope: add a few, then move all of them and the gain by linear programs."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import QhullError

from dampc_ros.arrays import Array
from dampc_ros.design.effort import Effort
from dampc_ros.tubes.polytope.design import PolytopeDesign
from dampc_ros.tubes.shape import Shape

_ROWS = 400  # the worst cases that each linear program sees
_CORNERS = 24


@dataclass(frozen=True)
class _Cases:
    """The (facet, vertex, parameter corner) triples where the tube grows most, worst first."""

    growth: Array
    facet: np.ndarray
    vertex: np.ndarray
    dynamics: Array  # [A B] at the corner


def growth(design: PolytopeDesign, share: float = 1.0) -> float:
    """How much the tube grows in a step when it takes `share` of the limits. At most 1 means invariant."""
    return float((design.rates + design.noise * design.limit_use.max() / share).max())


def _worst_cases(design: PolytopeDesign, facets: int, share: float) -> _Cases:
    system, normals = design.system, design.tube.normals[:facets]
    values = np.moveaxis(normals @ system.closed_loop(design.gain) @ design.tube.vertices.T, 0, -1)
    push = design.noise[:facets, None] / share
    order = np.argsort(-(values[..., 0] + np.abs(values[..., 1:]).sum(axis=-1) + push), axis=None)[:_ROWS]
    facet, vertex = np.unravel_index(order, values.shape[:2])
    values = values[facet, vertex]
    signs = np.where(values < 0, -1.0, 1.0)
    signs[:, 0] = 1.0
    corners = signs[np.sort(np.unique(signs, axis=0, return_index=True)[1])[:_CORNERS]]
    total = values @ corners.T + push[facet]
    case, corner = np.unravel_index(np.argsort(-total, axis=None)[:_ROWS], total.shape)
    return _Cases(total[case, corner], facet[case], vertex[case], np.tensordot(corners[corner], system.dynamics, 1))


def _step(design: PolytopeDesign, free: tuple[bool, bool], share: float, radius: float) -> tuple[PolytopeDesign, float]:
    """The best step within `radius` for the linearised growth, and the growth that it promises."""
    system, normals, vertices = design.system, design.tube.normals, design.tube.vertices
    n, m = system.states, system.inputs
    facets = len(normals) // 2 if free[1] else len(normals)  # a designed tube is symmetric
    cases = _worst_cases(design, facets, share)
    # A vertex moves with the n facets that meet in it: dv = −H_S⁻¹ dH_S v.
    meeting = np.argsort(-(vertices @ normals.T), axis=1)[:, :n]
    inverse = np.linalg.pinv(normals[meeting], rcond=1e-9)
    owner = np.vstack([np.eye(facets), -np.eye(facets)])[meeting]

    def slopes(covector: Array, vertex: np.ndarray) -> tuple[Array, Array]:
        """Of covector · (v, K v), in the rows and in the gain."""
        pull = np.einsum("cn,cns,csr->cr", covector @ design.feedback, inverse[vertex], owner[vertex])
        point = vertices[vertex][:, None]
        return -pull[:, :, None] * point, covector[:, n:, None] * point

    by_rows, by_gain = slopes(np.einsum("cn,cnk->ck", normals[cases.facet], cases.dynamics), cases.vertex)
    landing = np.einsum("cnk,ck->cn", cases.dynamics, vertices[cases.vertex] @ design.feedback.T)
    by_rows[np.arange(len(landing)), cases.facet] += landing + np.sign(normals[cases.facet]) * system.noise / share
    use = system.limits @ design.feedback @ vertices.T
    limit, vertex = np.unravel_index(np.argsort(-use, axis=None)[: _ROWS // 4], use.shape)
    use_by_rows, use_by_gain = slopes(system.limits[limit], vertex)
    # Steps are taken where the tube is round, so that one radius suits every direction.
    whiten = np.linalg.inv(np.linalg.qr(vertices, mode="r")).T * np.sqrt(len(vertices) / n)
    blocks = [
        [(part @ whiten.T).reshape(len(part), -1) for part in pair]
        for pair in ((by_rows, by_gain), (use_by_rows, use_by_gain))
    ]
    # The last two variables are the growth, and the reach beyond the limits, which scales the disturbance.
    tails = [
        np.column_stack([-np.ones(len(landing)), design.noise[cases.facet] / share]),
        np.tile([0.0, -1.0], (len(limit), 1)),
    ]
    matrix = np.block([[*blocks[0], tails[0]], [*blocks[1], tails[1]]])
    room = np.concatenate([np.full(facets * n, radius * free[1]), np.full(m * n, radius * free[0]), [np.inf] * 2])
    result = linprog(
        np.eye(len(room))[-2],
        matrix,
        np.concatenate([-cases.growth, 1 - use[limit, vertex]]),
        bounds=np.column_stack([-room, room]),
        options={"presolve": False, "maxiter": 5000},
    )
    if result.status != 0:
        return design, -np.inf
    step = result.x[:-2].reshape(-1, n) @ whiten
    tube = Shape.symmetric(normals[:facets] + step[:facets]) if free[1] else design.tube
    return PolytopeDesign(system, design.gain + step[facets:], tube).normalized(), float(result.fun)


def polish(design: PolytopeDesign, free: tuple[bool, bool], iterations: int, effort: Effort) -> PolytopeDesign:
    """Trust-region descent; `free` says whether the gain, and the tube, may move."""
    design, radius = design.normalized(), 0.03
    for _ in range(iterations):
        effort.spend(0.005 + 1.2e-4 * design.tube.normals.size)
        share = min(design.share, 1.0)
        before = growth(design, share)
        try:
            candidate, promised = _step(design, free, share, radius)
            gained = before - growth(candidate, share)
        except (QhullError, np.linalg.LinAlgError):
            candidate, promised, gained = design, -np.inf, 0.0
        if gained > 0:
            design = candidate
        radius *= 1.6 if gained > 0.5 * (before - promised) else 0.5 if gained < 0.15 * (before - promised) else 1
        if radius < 2e-4 or before - promised < 1e-6:
            break
    return design


def with_more_facets(design: PolytopeDesign, count: int) -> PolytopeDesign:
    """Drop the facets that touch nothing, then `count` times cut off the vertex that grows most."""
    for _ in range(count):
        design = design.normalized()
        rows = design.tube.normals[: len(design.tube.normals) // 2]
        cases = _worst_cases(design, len(rows), min(design.share, 1.0))
        preimages = np.einsum("cn,cnk->ck", rows[cases.facet], cases.dynamics) @ design.feedback
        # Of the cases that are as bad as the worst, take the one least like a facet that is there already.
        close = cases.growth >= cases.growth[0] - 0.01
        values, present = preimages[close] @ design.tube.vertices.T, rows @ design.tube.vertices.T
        values, present = (
            part / np.linalg.norm(part, axis=1, keepdims=True).clip(1e-300) for part in (values, present)
        )
        new = preimages[close][np.abs(values @ present.T).max(axis=1).argmin()]
        touching = design.tube.support(rows) > 1 - 1e-9
        tube = Shape.symmetric(np.vstack([rows[touching], new / (0.97 * design.tube.support(new))]))
        design = PolytopeDesign(design.system, design.gain, tube)
    return design
