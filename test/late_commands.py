"""A belt whose only disturbance is that its commands come late."""

import numpy as np
from observed import observed

from dampc_ros.model import zoh

LATEST = 0.002  # seconds
TRUTH = np.array([2.8, 1400, 0.81])


def late_rig(lag):
    ranges = {"load_mass": [2, 3.2], "belt": [1390, 1420], "motor_mass": [0.79, 0.82]}
    return observed(
        "belt",
        model={"masses": {"motor": "motor_mass", "load": "load_mass"}, "lag": lag},
        parameters={name: {"range": ends} for name, ends in ranges.items()},
        sensor={"resolution": 1e-7, "error": 1e-7},
        disturbance={"force": [0.01, 0.01]},
    )


def late_steps(lag, seed, count=150):
    """(state, command, next state). By turns, commands are on time, as late as they may be, and either at random."""
    rig, random = late_rig(lag), np.random.default_rng(seed)
    rates = rig.physics.with_motors(rig.physics.matrices(TRUTH))
    state, older = np.zeros(len(rates)), np.zeros(1)
    for index in range(count):
        late = LATEST * (0, 1, random.integers(2))[index // 20 % 3]
        command = (20 * random.choice([-1, 1], 1) - 200 * state[2] - 10 * state[3]).clip(-40, 40)
        midway = zoh.discretize(rates, late) @ np.concatenate([state, older, [1]])
        after = zoh.discretize(rates, rig.sample_time - late) @ np.concatenate([midway, command, [1]])
        yield state[:4], command, after[:4]
        state, older = after, command
