"""Runs the function that its argument names. What a flight cannot show is asserted here."""

import array
import collections
import copy
import dataclasses
import datetime
import decimal
import enum
import gc
import json
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import tracemalloc

from flight_companion import CompanionError, FdrClient, FdrHandler

fdr = FdrClient("py")


@dataclasses.dataclass
class Point:
    x: float
    y: object = None


class Mode(enum.Enum):
    SURVEY = "survey"


class RosHeader:
    frame_id = "map"

    @classmethod
    def get_fields_and_field_types(cls):
        return {"frame_id": "string"}


def values():
    ordered = collections.OrderedDict(a=1, b=2)
    ordered.move_to_end("a")
    payload = {
        "dataclass": Point(1.5, [Point(2)]),
        "named": collections.namedtuple("Pair", "a b")(1, 2),
        "ordered": ordered,
        "ros": RosHeader(),
        "keys": {1: "a", None: "b", Mode.SURVEY: "c", (1, 2): "d", "\udcff": "e", "k" * 300: "f"},
        "whole": [0, -(2**31) - 1, 2**63 - 1, 2**64 - 1, -(10**30)],
        "odd": [float("nan"), float("-inf"), 5e-324],
        "bytes": [b"\xff", bytearray(b"\xff"), memoryview(b"\xff")],
        "arrays": [array.array("f", [0.1]), array.array("B", [255]), array.array("d")],
        "others": [Mode.SURVEY, {3}, range(2), datetime.date(2026, 1, 2), decimal.Decimal("0.1"), "\udcff\0🔥"],
    }
    assert fdr.publish("/values", payload, captured_at_ns=5000.0), fdr.last_error


def arrays():
    import numpy as np

    matrix = np.arange(6, dtype=np.float32).reshape(2, 3) / 10
    payload = {
        "scalars": [
            np.float32(0.1),
            np.float64(0.5),
            np.float16(0.5),
            np.int8(-1),
            np.uint64(2**64 - 1),
            np.bool_(True),
        ],
        "matrix": matrix,
        "transposed": matrix.T,
        "strided": matrix[1, ::-2],
        "swapped": np.array([1, 256], dtype=">i2"),
        "flags": np.array([True, False]),
        "alone": np.array(2.5),
        "empty": np.zeros((2, 0)),
        "masked": np.ma.array([1.5, 2.5], mask=[False, True]),
        "table": np.array([(1, 0.1)], dtype=[("id", "u1"), ("score", "f4")]),
        "words": np.array(["a", "b"]),
        "complex": np.array([1 + 2j]),
        np.str_("key"): {np.int64(7): np.longdouble(0.25)},
    }
    assert fdr.publish("arrays", payload, captured_at_ns=np.int64(7)), fdr.last_error
    assert not fdr.publish("arrays", {"frame": np.zeros((1080, 1920, 3), np.uint8)})
    assert "6220800 bytes" in fdr.last_error


def shapes():
    for speed, altitude, name in [(0, None, None), (0.5, 12.5, None), (None, 3, None), (1, 4, "pad")]:
        assert fdr.publish("pose", {"speed": speed, "altitude": altitude, "name": name})
    for n in range(3000):
        assert fdr.publish("tracks", {"by_id": {f"id{n}": n}, "late": "text" if n > 2000 else None})
    for n in range(200):
        assert fdr.publish(f"kind{n}", {"n": n})


def refusals():
    class Broken:
        def tolist(self):
            raise self.error

    circular = []
    circular.append(circular)
    broken = Broken()
    broken.error = RuntimeError("the sensor is gone")
    for kind, payload, captured in [
        ("k", {"lock": threading.Lock()}, None),
        ("k", circular, None),
        ("k", "x" * 2**20, None),
        ("k", {1: 0, "1": 0}, None),
        ("k", broken, None),
        ("k", 1, -1),
        ("k", 1, "now"),
        ("a b", 1, None),
        ([], 1, None),
    ]:
        assert fdr.publish(kind, payload, captured_at_ns=captured) is False
        print(fdr.last_error)
    broken.error = KeyboardInterrupt()
    for error_type, mistake in [
        (KeyboardInterrupt, lambda: fdr.publish("k", broken)),
        (TypeError, lambda: copy.copy(fdr)),
        (CompanionError, lambda: FdrClient("py")),
        (CompanionError, lambda: FdrClient("q", overflow="block")),
        (CompanionError, lambda: FdrClient("q", capacity_bytes=0)),
        (CompanionError, lambda: fdr.define("a b")),
        (CompanionError, lambda: fdr.define("k", expected_period_ms=0)),
    ]:
        try:
            mistake()
        except error_type as error:
            print(getattr(error, "code", ""), error)
    assert fdr.publish("k", 1)

    class Closing:
        def tolist(self):
            fdr.close()
            return []

    assert not fdr.publish("k", Closing()) and not fdr.publish("k", 1) and "closed" in fdr.last_error
    stats = fdr.stats()
    assert (stats["published"], stats["refused"], stats["is_recording"]) == (1, 10, False)


def threads():
    """A dataclass is converted by Python code, so threads change places in mid-record, while its shape grows."""

    def work(thread):
        for n in range(3000):
            fdr.publish("shared", {"thread": thread, "point": Point(n, {f"t{thread}n{n // 500}": Point(-n)})})

    sys.setswitchinterval(1e-6)
    workers = [threading.Thread(target=work, args=(thread,)) for thread in range(4)]
    for each in workers:
        each.start()
    for each in workers:
        each.join()


def interruptions():
    """What another thread, or a signal handler, does while a value is being converted."""

    class Meddler:
        def __init__(self, meddle):
            self.tolist = lambda: meddle() or []

    def reorder():
        payload["first"] = payload.pop("first")
        payload["list"].clear()

    payload = {"first": 1, "list": [Meddler(reorder), 2], "last": 3}
    assert fdr.publish("k", payload)

    def by_name(number, frame):
        raise TimeoutError

    def by_tuple(*_):
        raise TimeoutError

    for handler in (by_name, by_tuple):
        signal.signal(signal.SIGALRM, handler)
        try:
            fdr.publish("k", Meddler(lambda: signal.raise_signal(signal.SIGALRM)))
        except TimeoutError:
            print("raised")


def publish_in_child(n):
    assert fdr.publish("child", {"n": n})
    return fdr.producer_id


def forks():
    fdr.publish("parent", {"n": 0})
    for _ in range(2):
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert set(pool.map(publish_in_child, range(50))) <= {"py.child1", "py.child2"}
    if os.fork() == 0:
        fdr.close()
        os._exit(0)
    os.wait()
    try:
        FdrClient("py")
    except CompanionError:
        fdr.publish("parent", {"n": 1})


def logs():
    logging.getLogger().addHandler(FdrHandler(fdr))
    log = logging.getLogger("vio")
    log.setLevel(logging.DEBUG)
    log.info("left out")
    log.warning("lost %d features", 3, extra={"volts": 3.2, "lock": threading.Lock()})
    log.warning("%d", "no number")
    try:
        raise ValueError("x" * 2**21 + "the cause")
    except ValueError:
        log.exception("diverged")


def endings():
    for name, error in [("finished", None), ("interrupted", KeyboardInterrupt()), ("crashed", ValueError())]:
        try:
            with FdrClient(name) as client:
                client.publish("pose", 0)
                client.define("pose", expected_period_ms=10, latched=True, urgent=True)
                client.publish("pose", 1)
                if error:
                    raise error
        except (KeyboardInterrupt, ValueError):
            pass
    fdr.publish("last", 0)
    while fdr.stats()["unsynced"] > 0:
        time.sleep(0.01)
    time.sleep(2)


def leaks():
    def burst():
        for n in range(500):
            fdr.publish(
                "k", {"p": Point(n * 1e9, {n: f"{n}" * 400}), "big": 2**70 + n, "b": bytes(n)}, captured_at_ns=2**40 + n
            )
            fdr.publish("k", {"bad": object()})
            fdr.define("k2", latched=n % 2)
            fdr.publish("k2", [n])
            fdr.stats()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    burst()
    before = burst()
    grown = burst() - before
    assert grown < 8000, grown


def largest():
    """The smallest records for their size as JSON: each three bytes stand for a long name and its value."""
    for filler in ("n", '"'):
        row = {f"{n:02}".rjust(64, filler): False for n in range(100)}
        assert fdr.publish("largest", [row])
        rows = 3400
        while not fdr.publish("largest", [row] * rows):
            rows //= 2


def given():
    for line in open(sys.argv[2], encoding="utf-8").read().split("\n"):  # noqa: SIM115
        kind, payload = json.loads(line)
        assert fdr.publish(kind, payload), fdr.last_error


globals()[sys.argv[1]]()
