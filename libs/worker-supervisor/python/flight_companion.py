"""Makes a Python program a Flight Companion worker. One file, no dependencies, Python 3.6 or later.

The companion puts this file on PYTHONPATH. You can also copy it beside your program. If the package
flight_companion is installed, its names are found through this file.

    worker = Worker()
    while worker.running():
        worker.record("vio.pose", {"x_m": 1.5, "hot": worker.thermal()["thermal_throttle_active"]})
"""

import base64
import datetime
import decimal
import enum
import errno
import fcntl
import importlib.machinery
import json
import numbers
import os
import signal
import struct
import sys
import threading
import time
import uuid
from collections import abc
from typing import Any, Dict, List, Optional, Tuple

PROTOCOL_VERSION = 1
_WELCOME_TIMEOUT_S = 30.0
_MAX_LINE_BYTES = 1024 * 1024
# Tells the worker's own subprocesses where to write: "RUN_ID PATH HEARTBEAT_PERIOD_S".
_ADDRESS_VARIABLE = "COMPANION_WORKER_OUTPUT"
# A worker's processes share nothing but the pipe, so they tell each other things by locking its bytes.
_WRITING, _GREETED, _STOPPING = range(3)
_FLOCK = struct.Struct("hhqqi4x")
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
    """What JSON can hold of a value that it does not know. NumPy is recognised without importing it."""
    if isinstance(value, (bytes, bytearray, memoryview)):
        return base64.b64encode(bytes(value)).decode()
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, (datetime.date, datetime.time)):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, (decimal.Decimal, uuid.UUID, os.PathLike)):
        return str(value)
    if hasattr(value, "tolist"):
        size = getattr(value, "size", 0)
        # Listing a camera frame would take seconds, and it could not be sent.
        if isinstance(size, int) and size > _MAX_LINE_BYTES // 2:
            raise ValueError("an array of {} values is over the limit of 1 MiB".format(size))
        listed = value.tolist()
        if type(listed) is not type(value):
            return listed
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, numbers.Complex):
        return {"real": float(value.real), "imag": float(value.imag)}
    if hasattr(type(value), "__dataclass_fields__"):
        return {name: getattr(value, name) for name in value.__dataclass_fields__}
    if isinstance(value, abc.Mapping):
        return dict(value)
    if isinstance(value, (abc.Set, abc.Sequence, abc.ValuesView)) and len(value) <= _MAX_LINE_BYTES:
        return list(value)
    raise TypeError("a value of type {} cannot be sent as JSON".format(type(value).__name__))


def _is_json_scalar(value: Any) -> bool:
    return value is None or isinstance(value, (str, int, float))


def _with_plain_keys(value: Any) -> Any:
    """The slow way, for dicts with keys such as NumPy's integers or tuples."""
    if _is_json_scalar(value):
        return value
    if isinstance(value, (list, tuple)):
        return [_with_plain_keys(item) for item in value]
    if not isinstance(value, dict):
        return _with_plain_keys(_plain(value))
    keys = [_with_plain_keys(key) for key in value]
    names = [key if isinstance(key, str) else json.dumps(key) for key in keys]
    if len(set(names)) < len(names):
        raise ValueError("two keys of a dict are the same as text")
    return dict(zip(names, map(_with_plain_keys, value.values())))


def _encode(message: Dict[str, Any]) -> bytes:
    try:
        return json.dumps(message, default=_plain, separators=(",", ":")).encode()
    except TypeError:
        return json.dumps(_with_plain_keys(message), separators=(",", ":")).encode()


def _describe_refusal(kind: Any, error: Exception) -> str:
    try:
        return "{}: {}: {}".format(kind, type(error).__name__, error)[:500]
    except Exception:
        return type(error).__name__


class _Output:
    """The pipe to the companion, which a worker shares with its threads and child processes."""

    def __init__(self, fd: int) -> None:
        self.fd = fd
        self.last_sent_s = 0.0
        self.is_broken = False
        self._locks = {}  # type: Dict[int, threading.RLock]

    def lock(self, byte: int, how: int = fcntl.LOCK_EX | fcntl.LOCK_NB) -> bool:
        """False if another process has it. Where a pipe cannot be locked, each process goes on as if alone."""
        try:
            fcntl.lockf(self.fd, how, 1, byte)
        except OSError as error:
            if error.errno is None:
                raise
            return error.errno not in (errno.EAGAIN, errno.EACCES)
        return True

    def is_locked(self, byte: int) -> bool:
        try:
            found = fcntl.fcntl(self.fd, fcntl.F_GETLK, _FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, byte, 1, 0))
        except OSError:
            return False
        return bool(_FLOCK.unpack(found)[0] != fcntl.F_UNLCK)

    def write(self, line: bytes) -> None:
        # The first line break ends whatever a process that was killed in mid-write has left.
        left = memoryview(b"\n" + line + b"\n")
        # A lock for each process, since a fork can copy one that is held.
        with self._locks.setdefault(os.getpid(), threading.RLock()):
            try:
                self.lock(_WRITING, fcntl.LOCK_EX)
                try:
                    while left:
                        left = left[os.write(self.fd, left) :]
                finally:
                    self.lock(_WRITING, fcntl.LOCK_UN)
            except OSError as error:
                # Without an errno it was raised by a signal handler, as a timeout is.
                if error.errno is None:
                    raise
                self.is_broken = True
            self.last_sent_s = time.monotonic()


def _catch_sigterm(on_sigterm: Any) -> None:
    """In this process only. A forked child must die of SIGTERM as usual, or a multiprocessing pool never closes."""
    owner, before = os.getpid(), signal.getsignal(signal.SIGTERM)
    forking = threading.local()

    def restore() -> None:
        if signal.getsignal(signal.SIGTERM) is handle:
            signal.signal(signal.SIGTERM, signal.SIG_DFL if before is None else before)

    def handle(*_: Any) -> None:
        if os.getpid() == owner:
            on_sigterm()
        else:
            restore()
            os.kill(os.getpid(), signal.SIGTERM)

    # Python forgets a signal that reaches a child in its first moments, so it is held back until then.
    def block() -> None:
        forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])

    def unblock() -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, forking.mask)

    signal.signal(signal.SIGTERM, handle)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=restore)
        os.register_at_fork(before=block, after_in_parent=unblock, after_in_child=unblock)


def _take_stdout() -> int:
    """A private copy of the pipe, so that no library's output can land in the middle of a message."""
    sys.stdout.flush()
    fd = os.dup(1)
    os.dup2(2, 1)
    return fd


def _rejoin(address: str) -> "Worker":
    os.environ[_ADDRESS_VARIABLE] = address
    return Worker()


class Worker:
    """Does the handshake. From then on `print` goes to standard error, which the companion logs.

    A child process can use its parent's Worker, or make its own, to record into the same run.
    Only the first process hears of pauses and of the thermal state.
    """

    _first = None  # type: Optional[Worker]

    def __init__(self, pause: bool = True, checkpoint: bool = True, thermal: bool = True) -> None:
        if "COMPANION_RUN_ID" not in os.environ:
            raise RuntimeError(
                "This program is a worker. Declare it under [[workers]], and start it with the companion."
            )
        if Worker._first is not None:
            self.__dict__ = Worker._first.__dict__
            return
        self.run_id = os.environ["COMPANION_RUN_ID"]
        #: The same after every reset.
        self.seed = int(os.environ.get("COMPANION_SEED", 0))  # type: int
        #: What `checkpoint` was last given, before a reset. None on the first start.
        self.last_checkpoint = os.environ.get("COMPANION_CHECKPOINT")  # type: Optional[str]
        self._listener_pid = None  # type: Optional[int]
        self._changed = threading.Condition()
        self._welcome = None  # type: Optional[Dict[str, Any]]
        self._thermal = None  # type: Optional[Dict[str, Any]]
        self._order = None  # type: Optional[Dict[str, Any]]
        self._paused = True
        self._stopped = False
        self._credit_limit = 0
        self._credits_used = 0
        self._beat_s = 0.5
        self._address = os.environ.get(_ADDRESS_VARIABLE, "")
        has_address = self._address.startswith(self.run_id)
        self._output = _Output(self._open_address() if has_address else _take_stdout())
        if not has_address and self._output.lock(_GREETED):
            self._greet({"pause": pause, "checkpoint": checkpoint, "thermal": thermal, "telemetry_schema": 1})
        Worker._first = self

    def __reduce__(self) -> Tuple[Any, Tuple[str]]:
        return _rejoin, (self._address,)

    def running(self) -> bool:
        """Call it on every turn of your loop: it is the heartbeat, so a loop that hangs is noticed.

        It waits while the run is paused, and returns False once the worker should finish.
        """
        while self._hears_commands():
            with self._changed:
                order, self._order = self._order, None
                paused = self._paused
            if order is not None:
                self._send({"type": "ack", "correlation_id": order["correlation_id"]})
            if self._stopped or not paused:
                break
            self._wait()
        self.heartbeat()
        if not self._hears_commands() and self._output.is_locked(_STOPPING):
            self._stopped = True
        return not self._stopped and not self._output.is_broken

    def heartbeat(self) -> None:
        """For long work between two calls of `running`. It sends only when one is due."""
        if time.monotonic() - self._output.last_sent_s >= self._beat_s:
            self._send({"type": "heartbeat"})

    def record(self, kind: str, payload: Any) -> None:
        """Puts a record into the flight. It never raises: what cannot be recorded is counted there as lost."""
        try:
            line = _encode({"type": "record", "kind": kind, "payload": payload})
            if len(line) > _MAX_LINE_BYTES:
                raise ValueError("its {} bytes are over the limit of 1 MiB".format(len(line)))
        except Exception as error:
            line = _encode({"type": "refused", "reason": _describe_refusal(kind, error)})
        self._output.write(line)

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

    def _greet(self, capabilities: Dict[str, Any]) -> None:
        # A private copy, so that no subprocess eats a command.
        commands = os.dup(0)
        with open(os.devnull) as nothing:
            os.dup2(nothing.fileno(), 0)
        self._listener_pid = os.getpid()
        if threading.current_thread() is threading.main_thread():
            _catch_sigterm(self._stop)
        threading.Thread(target=self._listen, args=(commands,), daemon=True).start()

        hello = {"type": "hello", "protocol_version": PROTOCOL_VERSION, "capabilities": capabilities}
        self._send(dict(hello, pool_owner_pid=os.getpid()))
        with self._changed:
            self._changed.wait_for(lambda: self._welcome is not None or self._stopped, _WELCOME_TIMEOUT_S)
        if self._welcome is None:
            raise RuntimeError("The companion did not answer the handshake. Its log says why.")
        self.run_id = str(self._welcome["run_id"])
        self.seed = int(self._welcome["seed"])
        self.last_checkpoint = self._welcome["checkpoint"]
        self._beat_s = min(self._beat_s, float(self._welcome["heartbeat_timeout_s"]) / 4)
        self._address = "{} /proc/{}/fd/{} {}".format(self.run_id, os.getpid(), self._output.fd, self._beat_s)
        os.environ[_ADDRESS_VARIABLE] = self._address

    def _open_address(self) -> int:
        """In a subprocess that was started after the handshake."""
        _, path, beat_s = self._address.split(" ")
        self._beat_s = float(beat_s)
        fd = os.open(path, os.O_WRONLY | os.O_NOCTTY | os.O_NONBLOCK)
        os.set_blocking(fd, True)
        return fd

    def _stop(self) -> None:
        self._stopped = True
        self._output.lock(_STOPPING)

    def _hears_commands(self) -> bool:
        return self._listener_pid == os.getpid()

    def _send_on_credit(self, message: Dict[str, Any]) -> None:
        while self._credits_used >= self._credit_limit and not self._stopped and self._hears_commands():
            self._wait(lambda: self._credits_used < self._credit_limit)
        self._send(message)
        self._credits_used += 1

    def _wait(self, is_over: Any = None) -> None:
        with self._changed:
            self._changed.wait_for(is_over or (lambda: self._order is not None), min(0.1, self._beat_s))
        self.heartbeat()

    def _send(self, message: Dict[str, Any]) -> None:
        self._output.write(_encode(message))

    def _listen(self, fd: int) -> None:
        # Unbuffered, since a buffer has a lock, which a daemon thread must not hold when Python exits or forks.
        rest = b""
        for chunk in iter(lambda: os.read(fd, 65536), b""):
            *lines, rest = (rest + chunk).split(b"\n")
            with self._changed:
                for line in lines:
                    self._obey(json.loads(line.decode()))
                self._changed.notify_all()
        self._stop()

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
            if kind == "stop":
                self._stop()


def _find_package() -> Optional[List[str]]:
    """The folder of the installed package, which this file has taken the place of."""
    searches = [(importlib.machinery.PathFinder, [entry]) for entry in sys.path]  # type: List[Tuple[Any, Any]]
    # An editable install has a finder of its own.
    for finder, path in searches + [(finder, None) for finder in sys.meta_path if hasattr(finder, "find_spec")]:
        spec = finder.find_spec(__name__, path)
        if spec is not None and spec.origin is not None and spec.submodule_search_locations:
            return list(spec.submodule_search_locations)
    return None


def __getattr__(name: str) -> Any:
    """Loads the package only when one of its names is wanted, so that a worker never depends on it."""
    is_wanted = __name__ == "flight_companion" and (name in ("__path__", "__all__") or not name.startswith("_"))
    folders = _find_package() if is_wanted else None
    if folders is not None:
        globals()["__path__"] = folders
        found = folders if name == "__path__" else getattr(importlib.import_module(__name__ + ".__init__"), name)
        return globals().setdefault(name, found)
    if is_wanted and name in ("CompanionError", "FdrClient", "FdrHandler", "read_rows", "thermal_state"):
        fix = 'Run "{} -m pip install ./libs/fdr-client-python" in the repository.'.format(sys.executable)
        raise ImportError("{} is in the package flight_companion, which is not installed. {}".format(name, fix))
    raise AttributeError("module {!r} has no attribute {!r}".format(__name__, name))
