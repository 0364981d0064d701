"""A message that lies in the middleware is known to have waited, by either of its stamps."""

import time

import pytest
from std_msgs.msg import Float64

from dampc_ros.nodes.queue_time import QueueTime
from dampc_ros.nodes.subscription import _NotForTheExecutor


@pytest.mark.parametrize("stamps_arrival", [True, False], ids=["as Fast DDS", "as Cyclone DDS"])
def test_the_wait_is_found(lab, stamps_arrival):
    publisher, queue = lab.node.create_publisher(Float64, "queued", 1), QueueTime(stamps_arrival)
    subscription = lab.node.create_subscription(Float64, "queued", print, 1, callback_group=_NotForTheExecutor())
    lab.until(publisher.get_subscription_count)

    def waited(pause):
        """By the queue, and at most."""
        sent = time.time()
        publisher.publish(Float64())
        time.sleep(pause)
        while not (taken := subscription.handle.take_message(Float64, False)):
            time.sleep(0.001)
        info = taken[1] | {"source_timestamp": taken[1]["source_timestamp"] - 7 * 10**9}  # a sender's clock may be off
        return queue.of(info), time.time() - sent

    quickest = min(waited(0)[1] for _ in range(20))
    found, most = waited(0.3)
    assert 0.2 - quickest < found <= most
