"""The uncertain plant in the scaled units that every computation uses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model.remainder import Remainder
from dampc_ros.model.sets import Polytope

INTERNAL = -1  # the source of a state that the user does not see
_LOOSE = 0.5  # the row of an internal state: it keeps to the input limits by itself, so twice them never bind


@dataclass(frozen=True, eq=False)
class System:
    """x⁺ = [A(θ) B(θ)] (x, u) + c(θ) + w, with θ in [−1, 1]ᵖ, w in `disturbance` and `limits` (x, u) <= 1.

    States and inputs are measured from an equilibrium at θ = 0 and divided by their limits, so a rig in
    millimetres, or with another origin, is the same system. The user's states come first in x. After them
    may follow the forces of lagging motors, and then past commands, oldest first. So do the user's
    parameters in θ. Any hidden ones after them stand for the change of a parameter within a sample.
    """

    dynamics: Array  # (1 + p, n, n + m): [A B] at θ = 0, then each parameter's [A_p B_p]
    constants: Array  # (1 + p, n): the same for c, which is zero at θ = 0
    output: Array  # (outputs, n), to physical outputs
    disturbance: Polytope
    limits: Array  # (rows, n + m): upper faces of (x, u), their lower faces, then all other rows
    margins: Array  # (rows,): the share of each of the user's limits that `limits` keeps back
    scale: Array  # (n + m,): the physical size of a scaled 1
    center: Array  # (n + m,): the physical value of a scaled 0
    sources: np.ndarray  # (n + m,): the entry of the user's (x, u) whose limits apply, or INTERNAL
    other_sources: np.ndarray  # for each row after the faces: its place in the user's (upper, lower), or INTERNAL
    varies: np.ndarray  # (p,) of bool: the parameters that cannot be learned for good
    remainder: Remainder | None  # the part of `disturbance` that stands for terms of higher order in θ
    places: np.ndarray  # where each entry of the (x, u, 1) that drives the plant stands, once past commands are states

    @property
    def states(self) -> int:
        return int(self.dynamics.shape[1])

    @property
    def own_states(self) -> int:
        """How many of them are the user's."""
        return int(self.sources[self.states])

    @property
    def inputs(self) -> int:
        return int(self.dynamics.shape[2]) - self.states

    @property
    def outputs(self) -> int:
        return len(self.output)

    @property
    def parameters(self) -> int:
        return len(self.dynamics) - 1

    @cached_property
    def terms(self) -> Array:
        """(1 + p, n, n + m + 1): the terms of [A B c], which act on (x, u, 1)."""
        return np.concatenate([self.dynamics, self.constants[..., None]], axis=2)

    def with_hidden(self, values: Array, hidden: float = 0.0) -> Array:
        """`values` for the user's parameters (the last axis), and then `hidden` for each hidden one."""
        missing = self.parameters - values.shape[-1]
        return np.concatenate([values, np.full((*values.shape[:-1], missing), hidden)], axis=-1) if missing else values

    def at(self, theta: Array) -> Array:
        """[A(θ) B(θ)]."""
        return self.dynamics[0] + np.tensordot(theta, self.dynamics[1:], 1)

    def closed_loop(self, gain: Array) -> Array:
        """(1 + p, n, n): the terms of A(θ) + B(θ) K."""
        return self.dynamics @ np.vstack([np.eye(self.states), gain])

    @property
    def noise(self) -> Array:
        """(n,): the largest size of each component of the disturbance."""
        return self.disturbance.sizes

    @cached_property
    def output_scale(self) -> Array:
        """(outputs,): the largest size of each output within the state limits."""
        return np.maximum(np.abs(self.output).sum(axis=1), 1e-300)

    @cached_property
    def output_center(self) -> Array:
        """(outputs,): the physical outputs at a scaled 0."""
        return self.output @ (self.center / self.scale)[: self.states]

    @cached_property
    def on_input_alone(self) -> np.ndarray:
        """(rows,) of bool: the faces of the input's own limits."""
        faces = np.tile(np.arange(len(self.scale)) >= self.states, 2)
        return np.pad(faces, (0, len(self.limits) - len(faces)))

    @cached_property
    def on_states(self) -> np.ndarray:
        """(rows,) of bool: the limits that involve the user's states, and not just commands."""
        commands = np.isin(self.sources, self.sources[self.states :]) | (self.sources == INTERNAL)
        return np.count_nonzero(self.limits[:, ~commands], axis=1) > 0

    def limit_levels(self, upper: Array, lower: Array) -> Array:
        """The right-hand side of each row of `limits`, once the user's (x, u) keep to these shares of theirs."""
        shares = np.ones(len(self.limits))
        shares[: 2 * len(self.sources)] = np.where(
            self.sources == INTERNAL, 1.0, [upper[self.sources], lower[self.sources]]
        ).ravel()
        others = self.other_sources
        shares[2 * len(self.sources) :] = np.where(others == INTERNAL, 1.0, np.append(upper, lower)[others])
        return (shares - self.margins) / (1 - self.margins)

    def delayed(self, samples: int, older: int = 0) -> "System":
        """The plant whose input acts `samples` late. Its state is x, then the past commands, oldest first.

        Those are the ones that wait, and before them so many `older` ones.
        """
        if samples + older == 0:
            return self
        n, m = self.states, self.inputs
        entries = np.concatenate([np.arange(n), np.tile(np.arange(n, n + m), samples + older + 1)])
        return self._remembering(entries, np.append(np.arange(n), n + older * m + np.arange(m)))

    def outstanding_changes(self, count: int) -> Array:
        """(count · m, n + m + 1): rows for the changes of `Timing`, newest first. They need as many older commands."""
        m, entries = self.inputs, np.eye(len(self.scale) + 1)
        later = (self.places[-1 - m : -1] - m * np.arange(count)[:, None]).ravel()
        return entries[later - m] - entries[later]

    def with_outstanding(self, effects: Array, shares: Array) -> "System":
        """With the `effects` of those changes. In the terms of θ, each counts for its share of the sample."""
        n, changes, dynamics = len(effects), self.outstanding_changes(len(shares))[:, :-1], self.dynamics.copy()
        dynamics[0, :n] += effects @ changes
        dynamics[1:] += np.kron(shares, dynamics[1:, :, self.places[-1 - self.inputs : -1]]) @ changes
        return replace(self, dynamics=dynamics)

    def with_change_limit(self, change: Array, remembers_command: bool) -> "System":
        """This system with the limit |u − the command before| <= `change`, in physical units.

        The last m states are then that command, as they already are if this system `remembers_command`.
        """
        n, m, system = self.states, self.inputs, self
        if not remembers_command:
            entries = np.concatenate([np.arange(n + m), np.arange(n, n + m)])
            system = self._remembering(entries, np.concatenate([np.arange(n), np.arange(n + m, n + 2 * m)]))
            system = system.with_internal(np.arange(n, n + m))
        signals = np.eye(len(system.scale))
        rows = (signals[-m:] - signals[-2 * m : -m]) * (system.scale[-m:] / change)[:, None]
        return replace(
            system,
            limits=np.vstack([system.limits, rows, -rows]),
            margins=np.pad(system.margins, (0, 2 * m)),
            other_sources=np.pad(system.other_sources, (0, 2 * m), constant_values=INTERNAL),
        )

    def with_internal(self, states: np.ndarray) -> "System":
        """This system with no limits of their own on `states`, which only follow the commands."""
        limits, sources, size = self.limits.copy(), self.sources.copy(), len(self.sources)
        limits[states, states], limits[size + states, states], sources[states] = _LOOSE, -_LOOSE, INTERNAL
        return replace(self, limits=limits, sources=sources)

    def _remembering(self, entries: np.ndarray, places: np.ndarray) -> "System":
        """A system with past commands as more states, each of which takes the value of the one after it.

        The new (x, u) has the units and limits of our `entries`, and holds our (x, u) at `places`.
        """
        n, m, old = self.states, self.inputs, len(self.scale)
        size = len(entries) - m
        added, pick = size - n, np.eye(size + m)[places]
        dynamics = np.zeros((len(self.dynamics), size, size + m))
        dynamics[:, :n] = self.dynamics @ pick
        dynamics[0, n:, n + m :] = np.eye(added)
        faces = np.concatenate([entries, old + entries])
        upper, lower = np.abs(self.limits[faces]).sum(axis=1).reshape(2, -1)
        return replace(
            self,
            dynamics=dynamics,
            constants=np.pad(self.constants, ((0, 0), (0, added))),
            output=np.pad(self.output, ((0, 0), (0, added))),
            disturbance=self.disturbance.with_zeros(added),
            limits=np.vstack([np.diag(upper), -np.diag(lower), self.limits[2 * old :] @ pick]),
            margins=np.concatenate([self.margins[faces], self.margins[2 * old :]]),
            scale=self.scale[entries],
            center=self.center[entries],
            sources=self.sources[entries],
            places=np.append(places, size + m)[self.places],
        )


def setpoint_terms(system: System, steady: bool) -> Array:
    """The terms in θ of [A − I, B; C, 0], or of [A, B; C, 0] if not `steady`, with C's rows of unit size."""
    n = system.states
    terms = np.pad(system.dynamics, ((0, 0), (0, system.outputs), (0, 0)))
    terms[0, n:, :n] = system.output / system.output_scale[:, None]
    terms[0, :n, :n] -= steady * np.eye(n)
    return terms
