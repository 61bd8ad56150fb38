"""Takes the orders that arm.hpp describes. Usage: python_arm.py logging FILE, or ours RUNTIME_DIR PRODUCER_ID."""

from __future__ import annotations

import logging
import os
import signal
import sys
import time
from typing import Callable

from flight_companion import FdrClient

BATCH_CALLS = 100
RECORD = {
    "previous_state": False,
    "new_state": True,
    "gpu_temp_c": 99.625,
    "cpu_temp_c": 97.5,
    "measured_clock_mhz": 612,
    "measured_at_ns": 86_000_000_000_000,
}


def open_side(side: str, place: str, producer_id: str = "") -> tuple[Callable[[str, object], object], str]:
    """A call that takes the record, and its first argument."""
    if side == "ours":
        return FdrClient(producer_id, place).publish, "transition"
    logging.basicConfig(filename=place, level=logging.INFO, format="%(asctime)s %(message)s")
    return logging.getLogger("bench").info, " ".join(f"{name}=%({name})s" for name in RECORD)


def main() -> None:
    call, first = open_side(*sys.argv[1:])
    record = RECORD

    def time_batch(calls: int) -> float:
        start_ns = time.perf_counter_ns()
        for _ in range(calls):
            call(first, record)
        return (time.perf_counter_ns() - start_ns) / calls

    for order in sys.stdin:
        name, count = order.split()
        if name == "kill":
            time_batch(int(count))
            os.kill(os.getpid(), signal.SIGKILL)
        for _ in range(int(count)):
            print(time_batch(BATCH_CALLS), end=" ")
            time.sleep(0.001)
        print(flush=True)


if __name__ == "__main__":
    main()
