"""A simulated plant behind a driver: it publishes on its own time, times out, and can be made to misbehave."""

import math
from collections import deque

import numpy as np
from pydantic import StrictBool

from dampc_ros.arrays import Array, finite_vector
from dampc_ros.errors import SettingError
from dampc_ros.feedback.safe_command import SafeCommand
from dampc_ros.model.commands import CommandQueue
from dampc_ros.model.description import Description
from dampc_ros.settings.fields import Number, Numbers, Section, Whole, as_vector
from dampc_ros.settings.sections import SimulationSettings, setting
from dampc_ros.settings.sizes import MAX_INPUT_DELAY
from dampc_ros.sim.plants import make_plant

_UNDER_WAY = 4 * MAX_INPUT_DELAY  # commands, at most


class PlantSettings(Section):
    """What only the plant node needs to be told."""

    publish_rate: Number | None = setting(
        None,
        "States a second from a continuous model; other rigs give one a sample. auto: sensor.rate; else four a "
        "sample, or ten from encoders only.",
        gt=0,
        le=20_000,
    )
    command_timeout: Number | None = setting(
        None, "Seconds with no command before the safe one. auto: five samples.", live=True, ge=1e-3, le=3600
    )
    input_delay: Whole = setting(0, "Whole samples between a command and its effect.", ge=0, le=MAX_INPUT_DELAY)
    publish_clock: StrictBool = setting(False, "Run on simulated time, publish /clock, and wait for each command.")
    command_wait: Number = setting(
        0.25, "Seconds that a discrete model, or simulated time, waits for a command that is due.", ge=0, le=3600
    )
    speed: Number = setting(1.0, "Simulated seconds a second, with publish_clock; 0 pauses.", live=True, ge=0, le=1000)
    drop_states: Number = setting(0.0, "Fault: the share of states that are not published.", live=True, ge=0, le=1)
    late_states: Number = setting(0.0, "Fault: seconds by which states are held back.", live=True, ge=0, le=60)
    freeze_states: Number = setting(
        0.0, "Fault: each time it is set, the values stand still for this many seconds.", live=True, ge=0, le=1e6
    )
    kick: Numbers = setting(
        0.0, "Fault: each time it is set, this is added to the state.", live=True, within=(-1e12, 1e12)
    )


class SimulatedDriver:
    """Call `tick` every `period`, with the time. The plant rests at its initial state until the first command."""

    def __init__(self, rig: Description, simulation: SimulationSettings, settings: PlantSettings) -> None:
        self.rig, self.settings = rig, settings
        self.plant = make_plant(rig, simulation, physical=rig.continuous)
        readings = self.plant.readings_per_sample if self.plant.encoders_only or rig.observed else 4
        rate = 1 / rig.reading_period if rig.has_own_clock else readings / rig.sample_time
        self.period = 1 / (settings.publish_rate or rate) if rig.continuous else rig.sample_time
        if self.period > rig.sample_time * (1 + 1e-9):
            raise SettingError(("publish_rate",), f"must be at least the sample rate, {1 / rig.sample_time:g} Hz")
        self.force, self._delay = rig.idle_input, settings.input_delay * rig.sample_time + rig.timing.least_latency
        self._safe, self._has_let_go = SafeCommand(rig), False
        self._safe.parameters = self.plant.parameters
        self._random = np.random.default_rng([simulation.seed, 1])
        self._commands = CommandQueue(self.force, _UNDER_WAY)
        self._outbox: deque[tuple[float, Array]] = deque()
        self._time, self._commanded, self._thaw = -math.inf, -math.inf, -math.inf
        self._seen = self.plant.measure()
        self._steps = self._answered = 0
        self._delivered = False
        self.configure(settings, {"kick", "freeze_states"})

    def configure(self, settings: PlantSettings, given: set[str]) -> None:
        """`given` names the settings that were just set, changed or not."""
        kick = as_vector(settings.kick, self.rig.states, ("kick",))
        self.settings = settings
        if "kick" in given:
            self.plant.state = self.plant.state + kick
        if "freeze_states" in given:
            self._thaw = self._time + settings.freeze_states

    @property
    def expects_command(self) -> bool:
        """Whether the answer to the last state is due and has not come: a plant that can wait, should."""
        due = round(self.rig.sample_time / self.period)
        return self._delivered and self._commanded > -math.inf and self._steps - self._answered == due

    @property
    def unanswered(self) -> bool:
        """Whether states go out, and no controller is answering them."""
        late = self._steps - self._answered > round(self.rig.sample_time / self.period)
        return self._delivered and (late or self._commanded == -math.inf)

    def command(self, values: Array, now: float) -> None:
        command = finite_vector(values, self.rig.inputs, "the command").copy()
        # A discrete plant has no time between its samples: a command belongs to the last one.
        start = now if self.rig.continuous else self._time
        self._commands.put(start + self._delay, command)
        self._commanded, self._answered = start, self._steps

    def _move(self, command: Array, is_expired: bool, seconds: float) -> None:
        """The safe command is worked out once, as the last one expires."""
        if not (is_expired and self._has_let_go):
            self.force, self._has_let_go = self._safe.at(self.plant.state) if is_expired else command, is_expired
        self.plant.advance(self.force, seconds)

    def _advance(self, now: float) -> None:
        time, half = self._time, self.period / 2
        expiry = self._commanded + (self.settings.command_timeout or 5 * self.rig.sample_time) + self._delay
        if not self.rig.continuous:
            self._move(self._commands.at(time + half), time >= expiry - half, self.period)
            return
        while time < now:
            until, command = self._commands.pieces(time, min(now, expiry) if time < expiry else now)[0]
            self._move(command, time >= expiry, until - time)
            time = until

    def tick(self, now: float) -> list[tuple[float, Array]]:
        """Move the plant on to `now`. Returns the (stamp, state) pairs to publish."""
        if min(self._commanded, self._time) > -math.inf:
            self._advance(now)
        self._time, self._steps = now, self._steps + 1
        if now > self._thaw:
            self._seen = self.plant.measure()
        if self._random.random() >= self.settings.drop_states:
            self._outbox.append((now, self._seen))
        ready = []
        while self._outbox and self._outbox[0][0] + self.settings.late_states <= now:
            ready.append(self._outbox.popleft())
        self._delivered = bool(ready) and ready[-1][0] == now
        return ready
