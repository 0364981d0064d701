"""From a description to the scaled, discrete `System` of its true state."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dampc_ros.arrays import Array
from dampc_ros.model import between_samples, zoh
from dampc_ros.model.envelope import parameter_effects
from dampc_ros.model.expansion import Expansion, Scaling
from dampc_ros.model.linear_fractional import LinearFractionalModel
from dampc_ros.model.remainder import Remainder
from dampc_ros.model.sets import Polytope
from dampc_ros.model.system import INTERNAL, System

if TYPE_CHECKING:
    from dampc_ros.model.description import Description
    from dampc_ros.model.equations.flow import Flow

_MOST_MARGIN = 0.999
_NUDGE = 1e-5  # of a limit, for a slope
_NO_LIMIT = 1e-3  # the row that stands for an absent limit
_WORTH_A_ROW = 0.04  # of a limit: what a row halfway through the sample must save of its margin


@dataclass(frozen=True, eq=False)
class Discretization:
    """The steps from `rig` to its system. Everything is scaled, and has the lagging motors as states."""

    rig: "Description"

    @cached_property
    def _entries(self) -> np.ndarray:
        """For each entry of (x, motors, u), the entry of the user's (x, u) that has its units."""
        n, m = self.rig.states, self.rig.inputs
        return np.concatenate([np.arange(n), n + self.rig.physics.lagging, n + np.arange(m)])

    @cached_property
    def scale(self) -> Array:
        return self.rig.scale[self._entries]

    @cached_property
    def center(self) -> Array:
        return self.rig.center[self._entries]

    # The model, affine in θ.

    def _expanded(self, own_force_rates: Array) -> Expansion:
        rig = self.rig
        scaling = Scaling(self.center, self.scale, rig.middle, rig.coordinates.units, rig.sample_time)
        return rig.physics.expansion(scaling, own_force_rates)

    @cached_property
    def expansion(self) -> Expansion:
        return self._expanded(self.own_force_rates)

    @property
    def rates(self) -> Array:
        """(1 + p, n, n + m + 1): the terms in θ of a continuous plant."""
        return self.expansion.series[0]

    @property
    def _states(self) -> int:
        return self.rig.states + len(self.rig.physics.lagging)

    def on_velocities(self, accelerations: Array) -> Array:
        """(n,): the scaled rates of the states under a physical acceleration of each mass."""
        rates = np.zeros(self._states)
        rates[self.rig.signals.velocities] = accelerations
        return rates / self.scale[: len(rates)]

    # The forces that the model lacks.

    @cached_property
    def own_force_rates(self) -> Array:
        """(n,): how fast `disturbance.force` and friction can move the state of the equation that they are in."""
        rig, forced, force_rates = self.rig, self.rig.signals.forced, np.zeros(self._states)
        stated = np.zeros(len(forced)) if rig.force_bound is None else rig.force_bound
        forces = rig.physics.force_with_friction(stated, rig.friction, rig.prior)
        force_rates[forced] = forces / np.abs(rig.inertias_at(rig.lightest)) / self.scale[forced]
        if rig.signals.joints and not rig.continuous:
            force_rates *= rig.sample_time  # a step of an Euler chain
        return np.maximum(force_rates, self._filling_the_bound) if rig.observed else force_rates

    @cached_property
    def flow(self) -> "Flow | None":
        """The plant's own motion, unless its linear model is exact."""
        if self.rig.physics.is_linear:
            return None
        from dampc_ros.model.equations.flow import Flow  # CasADi is slow to import

        return Flow(self.rig)

    @cached_property
    def forces(self) -> Array:
        """(forced,), physical: the forces in the equations that make `own_force_rates`."""
        rig, forced = self.rig, self.rig.signals.forced
        return self.own_force_rates[forced] * self.scale[forced] * np.abs(rig.inertias_at(rig.lightest))

    @property
    def force_rates(self) -> Array:
        """(n,): how fast all that `rates` lack can move each state."""
        return self.expansion.force_rates

    @property
    def _filling_the_bound(self) -> Array:
        """(n,): steady forces that are enough to make any step's disturbance within the file's `bound`."""
        rig, n = self.rig, self._states
        sizes = np.pad(rig.disturbance.sizes, (0, n - rig.states)) / self.scale[:n]
        if not rig.continuous or not sizes.any():
            return sizes
        dynamics = self._expanded(np.zeros(n)).at_middle[:, :n]
        effect = zoh.discretize(np.hstack([dynamics, np.eye(n)]), rig.sample_time)[:, n:]
        return np.abs(np.linalg.pinv(effect)) @ sizes * (np.arange(n) < rig.states)

    @property
    def lft(self) -> LinearFractionalModel:
        """The plant as a linear fractional model, with channels for its unknown forces and its parameters."""
        return self.expansion.lft

    @cached_property
    def largest_force_rates(self) -> Array:
        """`own_force_rates`; or with no `disturbance.force`, those that fill the bound of each velocity if larger."""
        rig = self.rig
        if rig.force_bound is not None or rig.observed:
            return self.own_force_rates
        return np.maximum(
            self.own_force_rates, self.on_velocities(rig.disturbance.sizes[rig.signals.velocities] / rig.sample_time)
        )

    def effect_of(self, force_rates: Array) -> Array:
        """(n, masses): what a sample shows of each mass's part of `force_rates`, if that holds throughout."""
        n, velocities, scale = len(force_rates), self.rig.signals.velocities, self.scale[: self.rig.states]
        responses = self.rig.physics.force_response(self.rig.middle)[:, velocities] / scale[:, None]
        columns = np.pad(
            responses / responses[velocities].diagonal() * force_rates[velocities], ((0, n - len(scale)), (0, 0))
        )
        return zoh.discretize(np.hstack([self.rates[0, :, :n], columns]), self.rig.sample_time)[:, n:]

    @property
    def friction_rates(self) -> Array:
        """(n,): how fast the model's friction moves each state."""
        return self.on_velocities(self.rig.friction / np.abs(self.rig.masses_at(self.rig.middle)))

    def at_least(self, effect: Array) -> Polytope:
        """The file's disturbance, moved out to hold ±`effect`."""
        n = self.rig.states
        stated = self.rig.disturbance.scaled(self.scale[:n])
        return Polytope(stated.normals, np.maximum(stated.offsets, np.abs(stated.normals) @ effect[:n]))

    @cached_property
    def force_effect(self) -> Array:
        """(states,): the most that `force_rates` can add to each of the user's states in a sample."""
        rig = self.rig
        if not (self.force_rates.any() and rig.continuous):
            return self.force_rates[: rig.states]
        return between_samples.force_effect(self.rates[0], rig.sample_time, self.force_rates)[: rig.states]

    # The true plant.

    @cached_property
    def _remainder(self) -> Remainder:
        rig, (terms, products) = self.rig, self.expansion.series
        seconds = rig.sample_time if rig.continuous else None
        affine = zoh.linearize(terms, seconds, self.at_least(self.force_effect).sizes) if seconds else terms
        return Remainder(terms, products, seconds, affine, rig.states)

    @cached_property
    def _linearized(self) -> tuple[Array, Array]:
        rig, terms, error = self.rig, self._remainder.affine, self._remainder.largest
        if not rig.continuous:
            return terms, error
        noise = self.at_least(self.force_effect).sizes
        hidden, jumps = between_samples.jump_effects(self.rates, rig.sample_time, rig.varies, noise)
        return np.concatenate([terms, hidden]), error + jumps

    @property
    def remainder(self) -> Array:
        """For each of the user's states, a bound on what making the step affine in θ leaves out, within the limits."""
        return self._linearized[1]

    @cached_property
    def plant(self) -> System:
        """The true state from sample to sample, with the `remainder` in its disturbance."""
        rig, (terms, error), n, motors = self.rig, self._linearized, self.rig.states, len(self.rig.physics.lagging)
        effect = self.force_effect
        disturbance = self.at_least(effect) if rig.force_bound is None else Polytope.box(-effect, effect)
        faces = np.concatenate([self._entries, len(rig.scale) + self._entries])
        upper, lower = (np.abs(rig.limits[faces]).sum(axis=1) * np.tile(self.scale, 2)).reshape(2, -1)
        upper, lower = np.where(rig.is_limited[::-1, self._entries], [upper, lower], _NO_LIMIT)
        mixed = np.insert(rig.limits[2 * len(rig.scale) :] * rig.scale, [n] * motors, 0.0, axis=1)
        system = System(
            dynamics=terms[..., :-1].copy(),
            constants=terms[..., -1].copy(),
            output=np.pad(rig.output * rig.scale[:n], ((0, 0), (0, motors))),
            disturbance=disturbance.widened(error).with_zeros(motors),
            limits=np.vstack([np.diag(upper), -np.diag(lower), mixed]),
            margins=np.zeros(len(faces) + len(mixed)),
            scale=self.scale,
            center=self.center,
            sources=self._entries,
            other_sources=np.full(len(mixed), INTERNAL),
            remainder=self._remainder if self._remainder.largest.any() else None,
            places=np.arange(terms.shape[2]),
            varies=np.append(rig.varies, np.ones(len(terms) - 1 - len(rig.varies), dtype=bool)),
        )
        return system.with_internal(np.arange(n, n + motors))

    @cached_property
    def overshoot(self) -> tuple[Array, np.ndarray]:
        """How the limits are kept between two samples.

        First, for each row, the share of its limit by which the motion can pass the moments at which it is
        checked. Second, the states that move so fast that they are checked halfway through the sample too.
        """
        rig, system, n = self.rig, self.plant, self.rig.states
        rows, size = system.limits[:, :n], len(system.scale)
        if not rig.between_samples:
            return np.zeros(len(rows)), np.zeros(0, dtype=int)
        # A state's two faces share one bound.
        distinct = np.pad(np.vstack([np.eye(n), rows[2 * size :]]), ((0, 0), (0, system.states - n)))
        rise = between_samples.overshoot(system, self.rates, rig.timing, distinct, halfway=False)
        fast = np.flatnonzero(rise[:n] > _WORTH_A_ROW)
        finer = between_samples.overshoot(system, self.rates, rig.timing, distinct[fast], halfway=True)
        gains = rise[fast] - finer > _WORTH_A_ROW
        rise[fast[gains]] = finer[gains]
        return np.concatenate([np.abs(rows[: 2 * size]) @ rise[:n], rise[n:]]), fast[gains]

    def _mixed_at_the_end(self, state_error: Array, overshoot: Array) -> tuple[Array, Array]:
        """Rows on (x, u), and their margins, that keep each mixed limit F x + G u <= 1 as the sample ends.

        There u still acts, on the next state. The limit's own row at the next sample has the next input.
        """
        system, n, first = self.plant, self.plant.states, 2 * len(self.plant.scale)
        on_state, on_input = np.hsplit(system.limits[first:], [n])
        rows = on_state @ system.dynamics[0] + np.pad(on_input, ((0, 0), (n, 0)))
        unknown = np.abs(on_state) @ (system.noise + parameter_effects(system))
        margins = np.abs(rows[:, : len(state_error)]) @ state_error + unknown + overshoot[first:]
        is_needed = on_state.any(axis=1) & on_input.any(axis=1)
        return rows[is_needed], margins[is_needed]

    def within_limits(self, state_error: Array) -> System:
        """`plant`, with limits that keep the true state within the user's at all times.

        They are for a state that is within `state_error` of the true one, for each of the user's states.
        """
        system, rig, n = self.plant, self.rig, self.rig.states
        (overshoot, fast), limits = self.overshoot, system.limits
        margins, faces = np.abs(limits[:, :n]) @ state_error + overshoot, np.append(fast, len(system.scale) + fast)
        if len(fast):
            halfway = limits[faces, : system.states] @ zoh.discretize(self.rates[0], rig.sample_time / 2)[:, :-1]
            limits = np.vstack([limits, halfway])
            margins = np.append(margins, np.abs(halfway[:, :n]) @ state_error + overshoot[faces])
        sources = np.concatenate([system.other_sources, fast, len(rig.scale) + fast])
        if rig.between_samples and len(rig.mixed.offsets):
            rows, more = self._mixed_at_the_end(state_error, overshoot)
            limits, margins = np.vstack([limits, rows]), np.append(margins, more)
            sources = np.pad(sources, (0, len(rows)), constant_values=INTERNAL)
        margins = np.minimum(margins, _MOST_MARGIN)
        return replace(system, limits=limits / (1 - margins[:, None]), margins=margins, other_sources=sources)

    def as_planned(self, system: System) -> System:
        """`system`, with the `unplanned` entries of the state put back to their centres at each sample."""
        if not len(unplanned := self.rig.signals.unplanned):
            return system
        dynamics, constants = system.dynamics.copy(), system.constants.copy()
        dynamics[:, unplanned] = constants[:, unplanned] = 0.0
        return replace(system, dynamics=dynamics, constants=constants)

    @cached_property
    def _term_slopes(self) -> Array:
        """(terms, own states): at the operating point."""
        rig, signals = self.rig, self.rig.signals
        nudges = _NUDGE * np.eye(signals.own_states, rig.states) * rig.scale[: rig.states]
        ends = (rig.equations.with_terms(rig.center[: rig.states] + side * nudges, rig.middle) for side in (1, -1))
        return ((next(ends) - next(ends)) / rig.scale[: rig.states])[:, signals.terms].T / (2 * _NUDGE)

    def on_own_states(self, gain: Array) -> Array:
        """The (m, any) `gain` with no feedback from a derived or a free entry.

        That from a term goes to its tangent instead, as the term's own slopes may turn over the travel.
        """
        signals, found = self.rig.signals, gain.copy()
        if len(signals.terms):
            found[:, : signals.own_states] += gain[:, signals.terms] @ self._term_slopes
        found[:, np.append(signals.derived, signals.free)] = 0.0
        return found

    def with_commands(self, system: System, delay: int) -> System:
        """`system`, with the past commands as states that a `delay`, the latency and a limit on the change need."""
        rig, timing = self.rig, self.rig.timing
        own, system = system.states, system.delayed(delay, timing.changes)
        # An input that idles on its limit, as a heater's does, would leave no room for a tube about its past commands.
        if len(past := own + np.flatnonzero(np.tile(rig.idles_on_a_limit, delay + timing.changes))):
            system = system.with_internal(past)
        if timing.changes:
            shares = timing.outstanding(timing.mean_latency) / rig.sample_time
            system = system.with_outstanding(timing.mean_effects(self.rates[0], rig.inputs), shares)
        system = self.as_planned(system)
        if rig.input_change is None:
            return system
        return system.with_change_limit(rig.input_change, remembers_command=delay + timing.changes > 0)
