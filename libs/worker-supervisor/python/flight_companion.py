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
import functools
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
from typing import Any, Callable, Dict, List, Optional, Tuple

PROTOCOL_VERSION = 1
_WELCOME_TIMEOUT_S = 30.0
_MAX_BYTES = 1024 * 1024
# An array can be far larger than its JSON, since NumPy pads each text to four bytes a character of the longest.
_MAX_ARRAY_BYTES = 16 * _MAX_BYTES
_MAX_DEPTH = 100
# What a value with its name takes at least, and one of each of NumPy's kinds that takes more than a digit and a comma.
_FIELD_BYTES = 5
_LEAST_BYTES = {"f": 4, "m": 4, "M": 8, "c": 16}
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
# NumPy's units of time, in attoseconds. Months and years have no fixed length.
_SECOND = 10**18
_TIME_UNITS = {"W": 604800 * _SECOND, "D": 86400 * _SECOND, "h": 3600 * _SECOND, "m": 60 * _SECOND, "s": _SECOND}
_TIME_UNITS.update({"ms": 10**15, "us": 10**12, "ns": 10**9, "ps": 10**6, "fs": 10**3, "as": 1})


class _TooLargeError(ValueError):
    def __init__(self, subject: str) -> None:
        super().__init__("{} is over the limit of 1 MiB. Record a part of it, or split it".format(subject))


@functools.lru_cache(maxsize=256)
def _converter_for(cls: Any) -> Callable[[Any], Any]:
    """One step from a value of this class towards what JSON can hold. The package's FdrClient takes the same steps.

    Each step checks the value's size before it copies anything, so that a huge one is refused at no cost.
    """
    if hasattr(cls, "__dataclass_fields__"):
        return _by_attributes([field.name for field in sys.modules["dataclasses"].fields(cls)])
    if issubclass(cls, tuple) and hasattr(cls, "_fields"):
        return _by_attributes(list(getattr(cls, "_fields")))  # noqa: B009
    # A ROS 2 message.
    if hasattr(cls, "get_fields_and_field_types"):
        return _by_attributes(list(cls.get_fields_and_field_types()))
    for base in cls.__mro__:
        package = str(base.__module__).partition(".")[0]
        if (package, base.__name__) in _LIBRARY_CONVERTERS:
            return _LIBRARY_CONVERTERS[package, base.__name__]
    return _from_mapping if issubclass(cls, abc.Mapping) else _from_other


def _by_attributes(names: List[str]) -> Callable[[Any], Any]:
    return lambda value: {name: getattr(value, name) for name in names}


def _from_mapping(mapping: Any) -> Any:
    _check_count(mapping, _FIELD_BYTES)
    return dict(mapping)


def _from_other(value: Any) -> Any:
    if isinstance(value, (bytes, bytearray, memoryview)):
        _check_bytes(memoryview(value).nbytes)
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
        _check_count(value)
        listed = value.tolist()
        if type(listed) is not type(value):
            return listed
    if isinstance(value, numbers.Complex):
        return _from_number(value)
    if isinstance(value, (abc.Set, abc.Sequence, abc.ValuesView)):
        _check_count(value)
        return list(value)
    fix = "Convert it to a dict, a dataclass, a list, a number or a str"
    raise TypeError("a value of type {} cannot be recorded. {}".format(type(value).__name__, fix))


def _from_number(number: Any) -> Any:
    return float(number) if isinstance(number, numbers.Real) else {"real": number.real, "imag": number.imag}


def _check_bytes(size_bytes: int, limit: int = _MAX_BYTES) -> None:
    if size_bytes > limit:
        raise _TooLargeError("an array of {} bytes".format(size_bytes))


def _check_count(value: Any, item_bytes: int = 2) -> None:
    """Of a container, or any library's array, whose items take at least `item_bytes` each."""
    shape = getattr(value, "shape", None)
    if not isinstance(shape, tuple):
        try:
            shape = (len(value),) if isinstance(value, abc.Sized) else ()
        except OverflowError:
            raise _TooLargeError("the " + type(value).__name__) from None
    least_bytes = item_bytes
    # At each dimension, since rows take room even if they are empty.
    for length in shape:
        least_bytes *= length
        if least_bytes > _MAX_BYTES:
            raise _TooLargeError("the {} of {} values".format(type(value).__name__, " x ".join(map(str, shape))))


def _least_bytes(dtype: Any) -> int:
    """Of one value of a NumPy or pandas type."""
    if getattr(dtype, "names", None):
        return _FIELD_BYTES * len(dtype.names)
    return _LEAST_BYTES.get(dtype.kind, 2)


def _from_numpy(value: Any) -> Any:
    """An array, a scalar or a structured record. Where a mask hides a value, `tolist` gives None."""
    dtype = value.dtype
    _check_count(value, _least_bytes(dtype))
    _check_bytes(value.nbytes, _MAX_ARRAY_BYTES)
    if dtype.names:
        return list(value) if value.ndim else {name: value[name] for name in dtype.names}
    if dtype.kind == "m":
        return _seconds_of(value)
    if dtype.kind == "M":
        return _times_of(value)
    listed = value.tolist()
    # Python has no type for a longdouble, and its complex would add digits to a complex64.
    is_kept = isinstance(value, numbers.Number) and (dtype.kind == "c" or type(listed) is type(value))
    return _from_number(value) if is_kept else listed


def _seconds_of(durations: Any) -> Any:
    numpy = sys.modules["numpy"]
    unit, count = numpy.datetime_data(durations.dtype)
    is_missing = numpy.isnat(numpy.asarray(durations)) | getattr(durations, "mask", False)
    if unit not in _TIME_UNITS and not is_missing.all():
        fix = 'Give it a unit of weeks or less, as astype("timedelta64[D]") does'
        raise ValueError("a {} has no length in seconds. {}".format(durations.dtype, fix))
    tick = count * _TIME_UNITS.get(unit, _SECOND)
    ticks = numpy.asarray(durations).astype("f8")
    # Both factors are exact for a plain unit, which 0.001 would not be.
    seconds = ticks * (tick / _SECOND) if tick >= _SECOND else ticks / (_SECOND / tick)
    return numpy.where(is_missing, None, seconds).tolist()


def _times_of(times: Any) -> Any:
    """As `isoformat` writes them, whatever the unit."""
    if times.ndim:
        # The rows of a matrix are matrices again.
        is_matrix = isinstance(times, sys.modules["numpy"].matrix)
        return list(times.A if is_matrix else times)
    item = times.tolist()
    # NumPy gives the count of ticks where a datetime cannot hold the time.
    if not isinstance(item, int):
        return item
    whole, _, fraction = str(times).partition(".")
    while len(fraction) > 6 and fraction.endswith("000"):
        fraction = fraction[:-3]
    return "{}.{}".format(whole, fraction) if fraction.strip("0") else whole


def _is_positional(index: Any) -> bool:
    """Whether a pandas index only counts from 0, and so says nothing that a list does not."""
    is_unnamed_integers = index.name is None and index.dtype.kind in "iu"
    return is_unnamed_integers and bool(index.equals(sys.modules["pandas"].RangeIndex(len(index))))


def _is_numpy(column: Any, kinds: str) -> bool:
    return isinstance(column.dtype, sys.modules["numpy"].dtype) and column.dtype.kind in kinds


def _cells_of(column: Any) -> List[Any]:
    """Of a Series, an Index or a pandas array. NaN is a value among floats, and marks what is missing elsewhere."""
    _check_count(column, _least_bytes(column.dtype))
    if _is_numpy(column, "fc"):
        # NumPy's own scalars still say that they are float32.
        return list(column.to_numpy())
    return [None if is_missing else cell for cell, is_missing in zip(column.tolist(), column.isna().tolist())]


def _check_distinct(labels: List[Any], subject: str, fix: str) -> None:
    seen = set()
    for label in labels:
        if label in seen:
            raise ValueError("{} has the label {!r:.100} twice. {}".format(subject, label, fix))
        seen.add(label)


def _from_series(series: Any) -> Any:
    _check_count(series)
    if _is_positional(series.index):
        return _from_column(series)
    _check_count(series, _FIELD_BYTES + _least_bytes(series.index.dtype))
    labels = _labels_of(series.index)
    _check_distinct(labels, "a Series", "Record its reset_index(), which is a table, or its to_numpy()")
    # A row of mixed columns holds objects, and its NaN may be a float column's.
    return dict(zip(labels, series.tolist() if series.dtype == object else _cells_of(series)))


def _from_column(column: Any) -> Any:
    """Numbers stay an array, which is copied whole."""
    _check_count(column)
    return column.to_numpy() if _is_numpy(column, "fiub") else _cells_of(column)


def _labels_of(index: Any) -> List[Any]:
    if index.nlevels == 1:
        return _cells_of(index)
    return list(zip(*map(_cells_of, _levels_of(index))))


def _levels_of(index: Any) -> List[Any]:
    return [index.get_level_values(level) for level in range(index.nlevels)]


def _from_multi_index(index: Any) -> Any:
    _check_count(index, 2 * index.nlevels)
    is_named = any(name is not None for name in index.names)
    return index.to_frame(index=False) if is_named else _labels_of(index)


def _from_frame(frame: Any) -> Any:
    """A list of rows. An index that is more than a count comes first, under the names that reset_index() gives it."""
    _check_count(frame, _FIELD_BYTES)
    if len(frame) == 0:
        return []
    names = _labels_of(frame.columns)
    columns = [column for _, column in frame.items()]
    if not _is_positional(frame.index):
        levels = _levels_of(frame.index)
        unnamed = "index" if len(levels) == 1 and "index" not in names else "level_{}"
        names = [unnamed.format(at) if each.name is None else each.name for at, each in enumerate(levels)] + names
        columns = levels + columns
    _check_distinct(names, "a DataFrame", "Rename a column, or drop its index with reset_index(drop=True)")
    if not columns:
        return [{}] * len(frame)
    return [dict(zip(names, row)) for row in zip(*map(_cells_of, columns))]


# By the package and name of a class or its nearest base, so that neither library is imported.
_LIBRARY_CONVERTERS = {
    ("numpy", "ndarray"): _from_numpy,
    ("numpy", "generic"): _from_numpy,
    ("pandas", "DataFrame"): _from_frame,
    ("pandas", "Series"): _from_series,
    ("pandas", "MultiIndex"): _from_multi_index,
    ("pandas", "Index"): _from_column,
    ("pandas", "ExtensionArray"): _cells_of,
    ("pandas", "NaTType"): lambda _: None,
    ("pandas", "NAType"): lambda _: None,
    # Its own total_seconds() drops nanoseconds.
    ("pandas", "Timedelta"): lambda duration: duration.to_timedelta64(),
    ("pandas", "Period"): str,
    ("pandas", "Interval"): _by_attributes(["left", "right", "closed"]),
}  # type: Dict[Tuple[str, str], Callable[[Any], Any]]


class _JsonCopier:
    """Copies values as JSON data. It counts the fewest bytes of their text as it goes, and stops past the limit."""

    def __init__(self) -> None:
        self._bytes_left = _MAX_BYTES
        # A value that occurs again is only counted again. By id: the value, which keeps its id, its copy and its bytes.
        self._copies = {}  # type: Dict[int, Tuple[Any, Any, int]]

    def copy(self, value: Any, depth: int = 0) -> Any:
        if isinstance(value, str):
            self._spend(len(value))
        elif isinstance(value, int):
            self._spend(value.bit_length() // 4)
        elif value is not None and not isinstance(value, float):
            return self._copy_once(value, depth)
        return value

    def with_text_keys(self, mapping: Dict[Any, Any], depth: int = 0) -> Dict[str, Any]:
        self._spend(_FIELD_BYTES * len(mapping))
        # Another thread may be changing it.
        fields = mapping.copy()
        if set(map(type, fields)) == {str}:
            self._spend(sum(map(len, fields)))
            return fields
        named = {self._name_of(key, depth): item for key, item in fields.items()}
        if len(named) < len(fields):
            raise ValueError("two keys of a dict are the same as text")
        return named

    def _copy_once(self, value: Any, depth: int) -> Any:
        if id(value) in self._copies:
            _, copied, size_bytes = self._copies[id(value)]
            self._spend(size_bytes)
            return copied
        if depth > _MAX_DEPTH:
            raise ValueError("the payload is circular, or nested more than {} deep".format(_MAX_DEPTH))
        bytes_before = self._bytes_left
        if type(value) is dict:
            copied = self._copy_fields(value, depth)
        elif type(value) in (list, tuple):
            copied = self._copy_items(value, depth)
        else:
            copied = self._copy_converted(value, depth)
        self._copies[id(value)] = (value, copied, bytes_before - self._bytes_left)
        return copied

    def _copy_fields(self, mapping: Dict[Any, Any], depth: int) -> Dict[str, Any]:
        fields = self.with_text_keys(mapping, depth)
        for name, item in fields.items():
            if type(item) is not float:
                fields[name] = self.copy(item, depth + 1)
        return fields

    def _copy_converted(self, value: Any, depth: int) -> Any:
        converter = _converter_for(value.__class__)
        converted = converter(value)
        is_array = converter is _from_numpy and value.size > 1
        if not (is_array and value.dtype.kind in "fiub" and value.itemsize <= 8):
            return self.copy(converted, depth + 1)
        # An image has too many rows to look at each.
        self._spend(value.size * _least_bytes(value.dtype))
        return converted

    def _name_of(self, key: Any, depth: int) -> str:
        name = self.copy(key, depth + 1)
        # The slice makes a plain str of a subclass.
        return str.__getitem__(name, slice(None)) if isinstance(name, str) else json.dumps(name)

    def _copy_items(self, sequence: Any, depth: int) -> List[Any]:
        self._spend(2 * len(sequence))
        items = list(sequence)
        # Long lists are mostly of one type of number, and need no call for each.
        types = set(map(type, items))
        if types == {float}:
            self._spend(2 * len(items))
        elif types == {int}:
            self._spend(sum(map(int.bit_length, items)) // 4)
        else:
            items = [self.copy(item, depth + 1) for item in items]
        return items

    def _spend(self, size_bytes: int) -> None:
        self._bytes_left -= size_bytes
        if self._bytes_left < 0:
            raise _TooLargeError("the payload")


_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def _encode(message: Dict[str, Any]) -> bytes:
    line = _to_json(_JsonCopier().copy(message)).encode()
    if len(line) > _MAX_BYTES:
        raise _TooLargeError("the payload of {} bytes".format(len(line)))
    return line


def _encode_refusal(subject: Any, error: Exception) -> bytes:
    return _encode({"type": "refused", "reason": _describe_refusal(subject, error)})


def _describe_refusal(kind: Any, error: Exception) -> str:
    try:
        cause = error if isinstance(error, _TooLargeError) else "{}: {}".format(type(error).__name__, error)
        return "{!s:.100}: {}".format(kind, cause)[:500]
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
        except Exception as error:
            line = _encode_refusal(kind, error)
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
        try:
            self._send(message)
        except _TooLargeError as error:
            self._output.write(_encode_refusal(message["type"], error))
        else:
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
