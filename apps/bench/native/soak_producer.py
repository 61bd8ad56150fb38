"""The soak's producer in Python, as src/soak/producer.ts. Usage: ID GENERATION RUNTIME_DIR PROGRESS_FILE"""

import itertools
import os
import select
import struct
import sys

from flight_companion import FdrClient


def main() -> None:
    producer_id, generation, runtime_dir, progress_file = sys.argv[1:]
    fdr = FdrClient(producer_id, runtime_dir, capacity_bytes=131_072)
    progress = os.open(progress_file, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
    for n in itertools.count():
        fdr.publish("soak", {"generation": int(generation), "n": n, "text": "温度" * (n % 7)})
        os.pwrite(progress, struct.pack("<d", n + 1), 0)
        # Its input ends when the soak does.
        if n % 10 == 0 and select.select([sys.stdin], [], [], 0.004)[0]:
            return


if __name__ == "__main__":
    main()
