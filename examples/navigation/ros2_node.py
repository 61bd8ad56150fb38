"""A ROS 2 node: it records /odom into the flight, and tells the other nodes when the board throttles.

It has not run under ROS, only against a stand-in for rclpy.
"""

import contextlib

import rclpy
from flight_companion import FdrClient, thermal_state
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Bool


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("flight_companion_bridge")
    throttled = node.create_publisher(Bool, "thermal_throttle_active", 1)

    def publish_throttle() -> None:
        state = thermal_state()
        # A Bool cannot say "unknown", so silence does.
        if state["is_throttle_known"]:
            throttled.publish(Bool(data=state["thermal_throttle_active"]))

    with FdrClient("ros_bridge") as fdr:
        fdr.define("/odom", expected_period_ms=100)

        def record(message: Odometry) -> None:
            # Its header's stamp is ROS time, which is not the monotonic clock that captured_at_ns wants.
            fdr.publish("/odom", message)

        node.create_subscription(Odometry, "odom", record, qos_profile_sensor_data)
        node.create_timer(0.1, publish_throttle)
        with contextlib.suppress(KeyboardInterrupt):
            rclpy.spin(node)
    node.destroy_node()
    rclpy.try_shutdown()


if __name__ == "__main__":
    main()
