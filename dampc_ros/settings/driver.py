"""The settings that say how to read a driver."""

from pydantic import StrictBool

from dampc_ros.settings.fields import Name, Number, Section
from dampc_ros.settings.sections import setting


class DriverSettings(Section):
    """How to read the driver's states."""

    joints: list[Name] | None = setting(
        None, "The driver's name for each mass of a chain, in file order. auto: the file's."
    )
    continuous_joints: list[Name] | None = setting(
        None, "Joints, or states of a state-space rig, whose angle the driver wraps at 2π. auto: none."
    )
    estimate_velocity: StrictBool = setting(
        False,
        "With no velocity from the driver and no observer, take it from a parabola through the positions. "
        "The exciter and `Loop` do so unless told otherwise.",
    )
    use_stamps: StrictBool = setting(
        True, "Time states by their stamps. If false, or a stamp is zero, by their arrival."
    )
    max_state_age: Number | None = setting(
        None,
        "Seconds after its stamp at which a state is too old to use. Control starts only from one a quarter as old. "
        "auto: two samples, and four times any driver.latency.",
        gt=0,
        le=3600,
    )
