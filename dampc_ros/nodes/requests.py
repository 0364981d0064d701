"""What an operator can ask of the controller node: the reference's topic, and the trigger services."""

from collections.abc import Callable, Mapping

from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from dampc_ros.errors import InputError
from dampc_ros.model.description import Description
from dampc_ros.nodes import messages
from dampc_ros.nodes.parameters import RigNode
from dampc_ros.supervise.modes import HALTED, Event
from dampc_ros.supervise.runtime import Runtime
from dampc_ros.supervise.supervisor import Supervisor
from dampc_ros.supervise.trajectory import Point, Trajectory

_Service = Callable[[Supervisor, float], tuple[bool, str]]


def trajectory_from(rig: Description, renamed: Mapping[str, str], message: JointTrajectory, now: float) -> Trajectory:
    """`renamed` has the rig's name for each of the driver's joints. Raises `InputError`."""
    names = [renamed.get(name, name) for name in message.joint_names]
    points = [
        Point(messages.seconds(each.time_from_start), each.positions, each.velocities, each.accelerations)
        for each in message.points
    ]
    trajectory = Trajectory(rig.output_names, names, points, messages.seconds(message.header.stamp) or None)
    trajectory.require_timely(now)
    return trajectory


def _clear_fault(supervisor: Supervisor, now: float) -> tuple[bool, str]:
    if supervisor.authority.stopping.awaits(Event.FAILED):
        return False, "the rig is still being parked; call again after that"
    return True, "the fault is cleared" if supervisor.operator.clear_fault(now) else "there was no fault"


def _brake(supervisor: Supervisor, now: float) -> tuple[bool, str]:
    supervisor.operator.brake(now)
    mode = supervisor.authority.mode
    return (False, f"the controller is {mode}") if mode in HALTED else (True, "braking, until resume")


def _resume(supervisor: Supervisor, now: float) -> tuple[bool, str]:
    return True, "the brake is released" if supervisor.operator.release(now) else "the brake was not on"


def _bring_inside(supervisor: Supervisor, _now: float) -> tuple[bool, str]:
    is_waiting = supervisor.operator.bring_inside()
    return is_waiting, "see /diagnostics" if is_waiting else f"the controller is {supervisor.authority.mode}"


def serve_requests(node: RigNode, runtime: Runtime, renamed: Mapping[str, str], clock: Callable[[], float]) -> None:
    """`renamed` is as for `trajectory_from`, and `clock` is the rig's."""

    def on_reference(message: JointTrajectory) -> None:
        try:
            trajectory = trajectory_from(node.rig, renamed, message, clock())
        except InputError as error:
            node.warn("reference", f"a reference was rejected, and the old one kept: {error}")
            return
        node.warnings.pop("reference", None)
        with runtime.guarded() as supervisor:
            supervisor.operator.set_trajectory(trajectory, clock())

    def offer(name: str, service: _Service) -> None:
        def answer(_request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            with runtime.guarded() as supervisor:
                response.success, response.message = service(supervisor, clock())
            return response

        node.create_service(Trigger, f"~/{name}", answer)

    node.subscription(JointTrajectory, "reference", on_reference, 10)
    for each in (_clear_fault, _brake, _resume, _bring_inside):
        offer(each.__name__.lstrip("_"), each)
