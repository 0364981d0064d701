"""Gymnasium: an environment for any rig file, and a wrapper that keeps an environment within a rig's limits."""

import importlib.util

if not importlib.util.find_spec("gymnasium"):
    raise ImportError("dampc_ros.gym needs Gymnasium: pip install gymnasium, or install dampc-ros[gym]")

import gymnasium

from dampc_ros.gym.environment import RigEnv
from dampc_ros.gym.wrapper import SafetyFilter

__all__ = ["RigEnv", "SafetyFilter"]

gymnasium.register("dampc_ros/Rig-v0", "dampc_ros.gym:RigEnv", kwargs={"rig": "cart"})
gymnasium.register(
    "dampc_ros/SafeRig-v0",
    "dampc_ros.gym:RigEnv",
    kwargs={"rig": "cart"},
    additional_wrappers=(SafetyFilter.wrapper_spec(),),
)
