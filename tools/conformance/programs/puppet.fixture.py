"""src/puppets.fixture.ts lists its orders."""

import array
import itertools
import json
import sys

from flight_companion import CompanionError, FdrClient, thermal_state


class Puppet:
    numbers = itertools.count()

    def open(self, producer_id, capacity, overflow):
        self.fdr = FdrClient(producer_id, capacity_bytes=int(capacity), overflow=overflow)

    def small(self, count):
        return sum(self.fdr.publish("small", 0) for _ in range(int(count)))

    def mixed(self, count):
        numbers = itertools.islice(self.numbers, int(count))
        return sum(self.fdr.publish("mixed", {"n": n, "text": "x" * (n % 40)}) for n in numbers)

    def vectors(self):
        self.fdr.publish("inline_names", {"n": -7, "q": [None, False, True, 0.5, 2**53, "é", b"\0\xff"]})
        matrix = memoryview(array.array("f", [0.1, -2])).cast("B").cast("f", (2, 1))
        # The first record spells its names out.
        for _ in range(2):
            self.fdr.publish("tensor", {"m": matrix})
        self.fdr.publish("small", 1.5, captured_at_ns=999)

    def thermal(self):
        return thermal_state()

    def recording(self):
        return self.fdr.stats()["is_recording"]

    def close(self):
        self.fdr.close()


puppet = Puppet()
for line in sys.stdin:
    name, *words = line.split()
    try:
        answer = getattr(puppet, name)(*words)
    except CompanionError as error:
        answer = f"{error.code} {error}"
    print(json.dumps("ok" if answer is None else answer), flush=True)
