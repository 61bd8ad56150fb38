"""Flies a circle for five seconds, records each pose, and halves its rate while the board throttles."""

import math
import time

from flight_companion import FdrClient, thermal_state


def main() -> None:
    with FdrClient("navigation_py") as fdr:
        fdr.define("nav.pose", expected_period_ms=100)
        elapsed_ms = 0
        while elapsed_ms < 5000:
            captured_at_ns = time.monotonic_ns()
            slowed = thermal_state()["thermal_throttle_active"]
            heading_rad = elapsed_ms / 1000
            position_m = [math.sin(heading_rad), -math.cos(heading_rad)]
            pose = {"position_m": position_m, "heading_rad": heading_rad, "slowed": slowed}
            fdr.publish("nav.pose", pose, captured_at_ns=captured_at_ns)
            period_ms = 100 if slowed else 50
            time.sleep(period_ms / 1000)
            elapsed_ms += period_ms
        print("Recorded." if fdr.stats()["is_recording"] else "The poses wait for the next flight.")


if __name__ == "__main__":
    main()
