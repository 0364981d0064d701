"""A thin builder of sparse nonlinear programs with named variables, solved by IPOPT."""

import time
from collections.abc import Hashable
from typing import Any

import casadi as ca
import numpy as np

from dampc_ros.arrays import Array

Values = dict[Hashable, Array]

_OPTIONS = {
    "print_time": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.max_iter": 200,
    "ipopt.max_wall_time": 20.0,  # far from a minimum, single iterations can take seconds
    "ipopt.tol": 1e-4,
    "ipopt.constr_viol_tol": 1e-8,
    "ipopt.acceptable_tol": 1e-3,
    "ipopt.acceptable_constr_viol_tol": 1e-8,
    "ipopt.acceptable_iter": 5,
    "ipopt.bound_relax_factor": 0.0,
    "ipopt.mu_init": 1e-2,
    # The program is scaled already and banded, so MUMPS's own preparations cost more than they save.
    "ipopt.mumps_scaling": 0,
    "ipopt.mumps_permuting_scaling": 0,
    "ipopt.mumps_pivot_order": 0,
    "ipopt.mumps_mem_percent": 100,
    "ipopt.min_refinement_steps": 0,
}


class Nlp:
    """Declare variables, parameters and rows; `finish`; then `solve` as often as needed."""

    def __init__(self) -> None:
        self._variables: dict[Hashable, tuple[ca.SX, float, float]] = {}
        self._parameters: dict[Hashable, ca.SX] = {}
        self._rows: list[tuple[ca.SX, float, Hashable]] = []
        self.seconds, self.status = 0.0, ""

    def variable(self, name: Hashable, *shape: int, lower: float = -np.inf, upper: float = np.inf) -> ca.SX:
        self._variables[name] = (ca.SX.sym("v", *shape), lower, upper)
        return self.symbol(name)

    def symbol(self, name: Hashable) -> ca.SX:
        return self._variables[name][0]

    def parameter(self, name: Hashable, *shape: int) -> ca.SX:
        return self._parameters.setdefault(name, ca.SX.sym("p", *shape))

    def at_most_zero(self, rows: ca.SX, group: Hashable = None) -> None:
        """`solve` can leave out a `group`."""
        self._rows.append((ca.densify(ca.vec(rows)), -np.inf, group))

    def zero(self, rows: ca.SX) -> None:
        self._rows.append((ca.densify(ca.vec(rows)), 0.0, None))

    def finish(self, cost: ca.SX) -> None:
        problem = {
            "x": ca.vvcat([symbol for symbol, _, _ in self._variables.values()]),
            "p": ca.vvcat(list(self._parameters.values())),
            "g": ca.vcat([rows for rows, _, _ in self._rows]),
            "f": cost,
        }
        self._solver = ca.nlpsol("program", "ipopt", problem, _OPTIONS)
        self._sizes = {name: symbol.numel() for name, (symbol, _, _) in self._variables.items()}
        self._bounds = np.repeat(
            [bounds for _, *bounds in self._variables.values()], list(self._sizes.values()), axis=0
        ).T
        self._row_counts = [rows.numel() for rows, _, _ in self._rows]
        self._row_floor = np.repeat([floor for _, floor, _ in self._rows], self._row_counts)

    def _flat(self, values: Values, default: float) -> Array:
        parts = ((np.ravel(values.get(name, ()), order="F"), size) for name, size in self._sizes.items())
        return np.concatenate([part if len(part) == size else np.full(size, default) for part, size in parts])

    def solve(
        self, parameters: dict[Hashable, Any], guess: Values, without: Any = (), pinned: Values | None = None
    ) -> Values | None:
        """The flat value of each variable. `without` holds groups of rows; `pinned` fixes variables."""
        fixed = self._flat(pinned, np.nan) if pinned else np.nan
        lower, upper = np.where(np.isnan(fixed), self._bounds, fixed)
        arguments = {
            "x0": self._flat(guess, 0.0),
            "p": np.concatenate([np.ravel(parameters[name], order="F") for name in self._parameters]),
            "lbx": lower,
            "ubx": upper,
            "lbg": self._row_floor,
            "ubg": np.repeat([np.inf if group in without else 0.0 for _, _, group in self._rows], self._row_counts),
        }
        start = time.perf_counter()
        result = self._solver(**arguments)
        self.seconds, statistics = time.perf_counter() - start, self._solver.stats()
        self.status = statistics["return_status"]
        if not statistics["success"]:
            return None
        parts = np.split(result["x"].full().ravel(), np.cumsum(list(self._sizes.values()))[:-1])
        return dict(zip(self._sizes, parts, strict=True))
