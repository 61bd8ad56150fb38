"""A worker: it dead-reckons a noisy circle, records each pose, and halves its rate while the board throttles."""

import math
import random
import time

from flight_companion import Worker

RATE_HZ = 20
CHECKPOINT_STEPS = 100


def main() -> None:
    worker = Worker()
    # After a reset, carry on from the last checkpoint. A real worker would name a file there.
    step, x_m, y_m = (float(part) for part in (worker.last_checkpoint or "0 0 0").split())
    noise = random.Random(worker.seed + int(step))
    while worker.running():
        throttled = worker.thermal()["thermal_throttle_active"]
        period_s = (2 if throttled else 1) / RATE_HZ
        heading = step / 100
        x_m += (math.cos(heading) + noise.gauss(0, 0.05)) * period_s
        y_m += (math.sin(heading) + noise.gauss(0, 0.05)) * period_s
        worker.record("vio.pose", {"x_m": x_m, "y_m": y_m, "slowed": throttled})
        worker.step(int(step), observation=[x_m, y_m])
        step += 1
        if step % CHECKPOINT_STEPS == 0:
            worker.checkpoint("{} {} {}".format(step, x_m, y_m))
        time.sleep(period_s)


if __name__ == "__main__":
    main()
