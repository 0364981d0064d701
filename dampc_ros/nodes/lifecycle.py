"""Invalid lifecycle requests are refused. Kilted's rclpy does that itself; Jazzy's raises, and never answers."""

from typing import Any

from rclpy.lifecycle import LifecycleNode


def refuse_invalid_transitions(node: LifecycleNode) -> None:
    """rclpy has no public way to the service or the state machine, but these names are the same in both."""
    service, machine = node._service_change_state, node._state_machine
    change_state = service.callback

    def checked(request: Any, response: Any) -> Any:
        label, number = request.transition.label, request.transition.id
        for available_number, available_label, *_ in machine.available_transitions:
            if label == available_label if label else number == available_number:
                return change_state(request, response)
        node.get_logger().warning(f"'{label or number}' is refused: the node is {machine.current_state[1]}")
        response.success = False
        return response

    service.callback = checked
