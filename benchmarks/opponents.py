"""The controllers that ours is measured against. Each is told the same state and reference, and is warm-started."""

import contextlib
import ctypes
import io
import itertools
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from unittest import mock

import casadi as ca
import daqp
import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.model.description import Description
from dampc_ros.plan.realtime.installation import bundled
from dampc_ros.plan.realtime.versions import import_template
from dampc_ros.plan.setpoints import Setpoints
from dampc_ros.rigfile.checks import cost_weights


class _Nominal:
    """What both opponents share: setpoints from the middle of the ranges, computed outside the timed step."""

    def __init__(self, rig: Description) -> None:
        self.rig, self.horizon = rig, rig.controller.horizon
        self.output_weight, self.input_weight = cost_weights(rig, rig.controller)
        self._setpoints = Setpoints(estimation_of(rig).system, rig.controller.setpoints, self.horizon)

    def prepare(self, reference: Array) -> None:
        system = estimation_of(self.rig).system
        self.reference = reference
        points = self._setpoints(np.zeros(system.parameters), reference / system.output_scale) * system.scale
        self.inputs = points[:, system.states :]


class MultiStage(_Nominal):
    """do-mpc, branching once into a scenario at each corner of the parameter set.

    Its cost is the usual quadratic one, which IPOPT solves in fewer iterations than the ∞-norm.
    """

    def __init__(self, rig: Description) -> None:
        super().__init__(rig)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import do_mpc
        n, m = rig.states, rig.inputs
        model = do_mpc.model.Model("discrete", "SX")
        x, u = model.set_variable("_x", "x", (n, 1)), model.set_variable("_u", "u", (m, 1))
        theta = model.set_variable("_p", "theta", (len(rig.middle), 1))
        reference = model.set_variable("_tvp", "r", (rig.outputs, 1))
        setpoint = model.set_variable("_tvp", "v", (m, 1))
        terms = [ca.sparsify(ca.DM(term)) for term in rig.terms]
        model.set_rhs("x", sum((theta[p] * term for p, term in enumerate(terms[1:])), terms[0]) @ ca.vertcat(x, u))
        model.setup()
        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=self.horizon, n_robust=1, t_step=rig.sample_time, store_full_solution=False)
        mpc.settings.store_lagr_multiplier, mpc.settings.use_terminal_bounds = False, True
        mpc.settings.nlpsol_opts = {
            "ipopt.print_level": 0,
            "ipopt.sb": "yes",
            "print_time": False,
            "ipopt.tol": 1e-4,
            "ipopt.max_iter": 40,  # past that it is stuck on an infeasible problem
            "ipopt.warm_start_init_point": "yes",
            "ipopt.mu_init": 1e-4,
            "ipopt.hessian_constant": "yes",
            "ipopt.jac_c_constant": "yes",
        }
        tracking = ca.sumsqr(ca.DM(self.output_weight) @ (ca.DM(rig.output) @ x - reference))
        mpc.set_objective(mterm=tracking, lterm=tracking + ca.sumsqr(ca.DM(self.input_weight) @ (u - setpoint)))
        mpc.set_rterm(u=0.0)
        for side, limit in (("lower", rig.lower), ("upper", rig.upper)):
            mpc.bounds[side, "_x", "x"], mpc.bounds[side, "_u", "u"] = limit[:n], limit[n:]
        corners = list(itertools.product(*zip(rig.prior.lower, rig.prior.upper, strict=True)))
        scenarios, self._window = mpc.get_p_template(len(corners)), mpc.get_tvp_template()
        for index, corner in enumerate(corners):
            scenarios["_p", index, "theta"] = corner
        mpc.set_p_fun(lambda _: scenarios)
        mpc.set_tvp_fun(lambda _: self._window)
        mpc.setup()

    def prepare(self, reference: Array) -> None:
        super().prepare(reference)
        self._window.master = ca.DM(np.hstack([self.reference, self.inputs]).ravel())

    def reset(self) -> None:
        self._mpc.reset_history()
        self._mpc.x0, self._mpc.u0 = np.zeros(self.rig.states), np.zeros(self.rig.inputs)
        self._mpc.set_initial_guess()

    def step(self, state: Array) -> Array:
        return self._mpc.make_step(state[:, None]).ravel()


class NominalAcados(_Nominal):
    """The floor: one QP on the nominal model with a quadratic cost, no identification and no guarantee."""

    def __init__(self, rig: Description) -> None:
        super().__init__(rig)
        n, m = rig.states, rig.inputs
        with tempfile.TemporaryDirectory() as scratch, silenced(), contextlib.ExitStack() as stack:
            stack.callback(os.chdir, os.getcwd())
            os.chdir(scratch)
            stack.enter_context(mock.patch.dict(os.environ))
            bundled().load()
            template = import_template(bundled())
            ocp = template.AcadosOcp()
            x, u = ca.SX.sym("x", n), ca.SX.sym("u", m)
            ocp.model.name, ocp.model.x, ocp.model.u = "nominal", x, u
            ocp.model.disc_dyn_expr = ca.DM(rig.discrete(rig.middle)) @ ca.vertcat(x, u)
            ocp.dims.N, ocp.solver_options.tf = self.horizon, float(self.horizon)
            cost, limits = ocp.cost, ocp.constraints
            cost.Vx, cost.Vu = np.pad(rig.output, ((0, m), (0, 0))), np.pad(np.eye(m), ((rig.outputs, 0), (0, 0)))
            cost.W_e, cost.Vx_e = self.output_weight.T @ self.output_weight, rig.output
            cost.W = np.pad(cost.W_e, (0, m)) + np.pad(self.input_weight.T @ self.input_weight, (rig.outputs, 0))
            cost.yref, cost.yref_e = np.zeros(rig.outputs + m), np.zeros(rig.outputs)
            limits.x0, limits.idxbu, limits.lbu, limits.ubu = np.zeros(n), np.arange(m), rig.lower[n:], rig.upper[n:]
            limits.idxbx, limits.lbx, limits.ubx = np.arange(n), rig.lower[:n], rig.upper[:n]
            options = ocp.solver_options
            options.integrator_type, options.nlp_solver_type, options.hpipm_mode = "DISCRETE", "SQP_RTI", "SPEED"
            self._solver = template.AcadosOcpSolver(ocp, verbose=False)

    def reset(self) -> None:
        self._solver.reset(0)

    def step(self, state: Array) -> Array:
        solver = self._solver
        for stage, target in enumerate(np.hstack([self.reference, self.inputs])[:-1]):
            solver.cost_set(stage, "yref", target)
        solver.cost_set(self.horizon, "yref", self.reference[-1])
        solver.constraints_set(0, "lbx", state)
        solver.constraints_set(0, "ubx", state)
        solver.solve()
        return solver.get(0, "u")


class NominalDaqp(_Nominal):
    """A second floor: the same QP, condensed once, in an active-set solver that starts from its last active set."""

    def __init__(self, rig: Description) -> None:
        super().__init__(rig)
        n, m, horizon = rig.states, rig.inputs, self.horizon
        a, b = np.hsplit(rig.discrete(rig.middle), [n])
        powers = [np.linalg.matrix_power(a, k) for k in range(horizon + 1)]
        self._free = np.vstack(powers[1:])  # the states from the next one on, under no input
        forced = np.block([[powers[k - j] @ b if j <= k else 0 * b for j in range(horizon)] for k in range(horizon)])
        weighed, effort = (np.kron(np.eye(horizon), each) for each in (self.output_weight, self.input_weight))
        outputs = weighed @ np.kron(np.eye(horizon), rig.output)
        slopes = outputs @ forced
        self._by_state, self._by_reference, self._by_setpoint = (
            slopes.T @ outputs @ self._free,
            slopes.T @ weighed,
            effort.T @ effort,
        )
        self._hessian, self._rows = (
            slopes.T @ slopes + self._by_setpoint,
            forced[:-n],
        )  # as acados, none on the last state
        self._lower, self._upper = (
            np.concatenate([np.tile(side[n:], horizon), np.tile(side[:n], horizon - 1)])
            for side in (rig.lower, rig.upper)
        )
        self._moved = np.vstack([np.zeros((m * horizon, n)), self._free[:-n]])

    def reset(self) -> None:
        self._solver = daqp.Model()
        self._solver.setup(self._hessian, np.zeros(len(self._hessian)), self._rows, self._upper, self._lower)

    def step(self, state: Array) -> Array:
        slope = self._by_state @ state - self._by_reference @ self.reference[1:].ravel()
        slope -= self._by_setpoint @ self.inputs[:-1].ravel()
        moved = self._moved @ state
        self._solver.update(f=slope, bupper=self._upper - moved, blower=self._lower - moved)
        n, inputs = self.rig.states, self._solver.solve()[0]
        return inputs[: self.rig.inputs].clip(self.rig.lower[n:], self.rig.upper[n:])  # it may be infeasible


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """acados prints from Python and from C."""
    sys.stdout.flush()
    kept, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
        os.close(nowhere)
