"""Makes a Python program a Flight Companion worker. One file, no dependencies, Python 3.6 or later.

The companion puts this file on PYTHONPATH. You can also copy it beside your program.

    worker = Worker()
    while worker.running():
        worker.record("vio.pose", {"x_m": 1.5, "hot": worker.thermal()["thermal_throttle_active"]})
"""

import json
import os
import signal
import sys
import threading
import time
from typing import Any, Dict, Optional

PROTOCOL_VERSION = 1
_WELCOME_TIMEOUT_S = 30.0
_NO_TELEMETRY = {
    "cpu_temp_c": None,
    "gpu_temp_c": None,
    "measured_clock_mhz": None,
    "thermal_throttle_active": False,
    "is_throttle_known": False,
    "is_telemetry_available": False,
    "measured_at_ns": 0,
}  # type: Dict[str, Any]


def _plain(value: Any) -> Any:
    """NumPy's arrays and scalars, without importing NumPy."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError("{} cannot be sent as JSON".format(type(value).__name__))


class Worker:
    """Does the handshake. From then on `print` goes to standard error, which the companion logs."""

    def __init__(self, pause: bool = True, checkpoint: bool = True, thermal: bool = True) -> None:
        if "COMPANION_RUN_ID" not in os.environ:
            raise RuntimeError("This program is a worker. Declare it under [[workers]], and start it with the companion.")
        # A private copy of the pipe, so that no library's output can land in the middle of a message.
        sys.stdout.flush()
        self._out = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)
        self._writing = threading.Lock()
        self._changed = threading.Condition()
        self._welcome = None  # type: Optional[Dict[str, Any]]
        self._thermal = None  # type: Optional[Dict[str, Any]]
        self._order = None  # type: Optional[Dict[str, Any]]
        self._paused = True
        self._stopped = False
        self._credit_limit = 0
        self._credits_used = 0
        self._last_sent_s = 0.0
        self._beat_s = 0.5
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_stopped", True))
        threading.Thread(target=self._listen, daemon=True).start()

        capabilities = {"pause": pause, "checkpoint": checkpoint, "thermal": thermal, "telemetry_schema": 1}
        self._send({"type": "hello", "protocol_version": PROTOCOL_VERSION, "capabilities": capabilities})
        with self._changed:
            self._changed.wait_for(lambda: self._welcome is not None or self._stopped, _WELCOME_TIMEOUT_S)
        if self._welcome is None:
            raise RuntimeError("The companion did not answer the handshake. Its log says why.")
        self.run_id = str(self._welcome["run_id"])
        #: The same after every reset.
        self.seed = int(self._welcome["seed"])  # type: int
        #: What `checkpoint` was last given, before a reset. None on the first start.
        self.last_checkpoint = self._welcome["checkpoint"]  # type: Optional[str]
        self._beat_s = min(self._beat_s, float(self._welcome["heartbeat_timeout_s"]) / 4)

    def running(self) -> bool:
        """Call it on every turn of your loop: it is the heartbeat, so a loop that hangs is noticed.

        It waits while the run is paused, and returns False once the worker should finish.
        """
        while True:
            with self._changed:
                order, self._order = self._order, None
                paused = self._paused
            if order is not None:
                self._send({"type": "ack", "correlation_id": order["correlation_id"]})
            if self._stopped or not paused:
                self.heartbeat()
                return not self._stopped
            self._wait()

    def heartbeat(self) -> None:
        """For long work between two calls of `running`. It sends only when one is due."""
        if time.monotonic() - self._last_sent_s >= self._beat_s:
            self._send({"type": "heartbeat"})

    def record(self, kind: str, payload: Any) -> None:
        """Puts a record into the flight. NaN and the infinities are fine."""
        self._send({"type": "record", "kind": kind, "payload": payload})

    def step(self, step_index: int, **fields: Any) -> None:
        """Stores a step in the run database. It waits while the run is out of credit."""
        self._send_on_credit(dict(fields, type="step", step_index=step_index))

    def episode(self, episode_index: int, **fields: Any) -> None:
        self._send_on_credit(dict(fields, type="episode", episode_index=episode_index))

    def checkpoint(self, ref: str) -> None:
        """Names what you have just saved, such as a file. It comes back as `last_checkpoint` after a reset."""
        self._send({"type": "checkpoint", "ref": ref})

    def thermal(self) -> Dict[str, Any]:
        """The board's ThermalState. It says that there is no telemetry once the last one is stale."""
        latest = self._thermal
        if latest is None or time.monotonic() * 1e9 > latest["valid_until_ns"]:
            return dict(_NO_TELEMETRY)
        return dict(latest["state"])

    def _send_on_credit(self, message: Dict[str, Any]) -> None:
        while self._credits_used >= self._credit_limit and not self._stopped:
            self._wait(lambda: self._credits_used < self._credit_limit)
        self._send(message)
        self._credits_used += 1

    def _wait(self, is_over: Any = None) -> None:
        with self._changed:
            self._changed.wait_for(is_over or (lambda: self._order is not None), min(0.1, self._beat_s))
        self.heartbeat()

    def _send(self, message: Dict[str, Any]) -> None:
        line = (json.dumps(message, default=_plain) + "\n").encode()
        with self._writing:
            self._out.write(line)
            self._out.flush()
            self._last_sent_s = time.monotonic()

    def _listen(self) -> None:
        # Not sys.stdin, whose lock a daemon thread must not hold when Python exits.
        for line in os.fdopen(os.dup(0), "rb"):
            command = json.loads(line.decode())
            with self._changed:
                self._obey(command)
                self._changed.notify_all()
        self._stopped = True

    def _obey(self, command: Dict[str, Any]) -> None:
        kind = command["type"]
        self._credit_limit = command.get("credit_limit", self._credit_limit)
        if kind == "welcome":
            self._welcome = command
        elif kind == "thermal":
            self._thermal = command
        elif kind in ("start", "pause", "resume", "stop"):
            self._order = command
            self._paused = kind == "pause"
            self._stopped = self._stopped or kind == "stop"
