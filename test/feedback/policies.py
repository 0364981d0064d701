"""A follower for the bench rig, and policies that are one constant command. Scaled units."""

import functools

import numpy as np
from bench import bench

from dampc_ros.estimate.estimation import estimation_of
from dampc_ros.feedback.follower import Head, begin, follower_for, sealed
from dampc_ros.feedback.runtime.layout import C

LIMITS = np.array([[-1.0], [1.0]])


@functools.cache
def rig_and_system():
    return (rig := bench()), estimation_of(rig).controlled(1)


def rows_of(command, rows):
    return np.tile([command, command, -0.9, -0.9, 0.9, 0.9], (rows, 1))


def new_follower(gain=0.0):
    rig, system = rig_and_system()
    return follower_for(rig, 8, system, gain * np.eye(1, system.states))


def follower_in_force(gain=0.0):
    """It has answered sample 0."""
    begin(runtime := new_follower(gain), 0, LIMITS, rows_of(0.25, 3))
    answered(runtime, 0)
    return runtime


def policy_for(runtime, command, first=3, serial=2, follows=1, since=0, rows=3, entry=None):
    return sealed(runtime, Head(serial, follows, since, first), LIMITS, rows_of(command, rows), entry)


def answered(runtime, index, state=0.0):
    """The command, and whether it is proved."""
    runtime.state[:] = runtime.center[:2] + runtime.scale[:2] * [state, 0]
    is_proved = bool(runtime.answer(index) & C.PROVED)
    runtime.sent(0.02 * index)
    return round(float((runtime.command[0] - runtime.center[-1]) / runtime.scale[-1]), 9), is_proved
