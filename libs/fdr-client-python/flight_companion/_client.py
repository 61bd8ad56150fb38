from __future__ import annotations

import json
import numbers
import os
from types import TracebackType
from typing import Literal, NoReturn, TypedDict

from ._errors import CompanionError
from ._native import Ring
from ._schema import Shape, schema_of

_POLICIES = ("drop_oldest", "drop_newest")
_MIN_CAPACITY, _MAX_CAPACITY = 1024, 2**30
_MAX_PERIOD_MS = 86_400_000


class FdrStats(TypedDict):
    #: Valid records of this client, dropped ones included.
    published: int
    refused: int
    #: Published and not yet on disk. It grows without end when no recorder is running.
    unsynced: int
    #: A live recorder reads this ring.
    is_recording: bool


class FdrClient(Ring):
    """Publishes records into one producer's ring, with or without a running companion.

    Threads may share it. A forked child that publishes gets a ring of its own, as `ID.child1`, `ID.child2` and so on.
    """

    def __init__(
        self,
        producer_id: str,
        runtime_dir: str | os.PathLike[str] | None = None,
        capacity_bytes: int | None = None,
        overflow: Literal["drop_oldest", "drop_newest"] = "drop_oldest",
    ) -> None:
        """Reserves the ring. Raises `CompanionError` when the id is in use or the folder is unusable."""
        if overflow not in _POLICIES:
            _reject("overflow", '"drop_oldest" or "drop_newest"', overflow)
        if capacity_bytes is not None and not (
            isinstance(capacity_bytes, numbers.Integral) and _MIN_CAPACITY <= capacity_bytes <= _MAX_CAPACITY
        ):
            _reject("capacity_bytes", f"a whole number from {_MIN_CAPACITY} to {_MAX_CAPACITY}", capacity_bytes)
        self._options: dict[str, dict[str, object]] = {}
        self._open(producer_id, os.fsencode(runtime_dir or ""), capacity_bytes or 0, _POLICIES.index(overflow))

    def define(
        self, kind: str, *, urgent: bool = False, latched: bool = False, expected_period_ms: float | None = None
    ) -> None:
        """Sets a kind's options. A kind without any needs no call.

        An urgent record is on disk within 100 ms. The latest latched one is repeated in every segment.
        After three expected periods without a record, the flight gets a `kind_silent`.
        """
        options: dict[str, object] = {"urgent": bool(urgent), "latched": bool(latched)}
        if expected_period_ms is not None:
            if not (isinstance(expected_period_ms, numbers.Real) and 0 < float(expected_period_ms) <= _MAX_PERIOD_MS):
                _reject("expected_period_ms", f"a number above 0 and up to {_MAX_PERIOD_MS}", expected_period_ms)
            options["expected_period_ms"] = float(expected_period_ms)
        if self._options.get(kind) != options:
            self._options[kind] = options
            try:
                self._forget(kind)
            except (CompanionError, TypeError, ValueError) as error:
                del self._options[kind]
                raise CompanionError("invalid_record_kind", str(error)) from None

    def stats(self) -> FdrStats:
        published, refused, unsynced, is_recording, _, _ = self._state()
        return {"published": published, "refused": refused, "unsynced": unsynced, "is_recording": is_recording}

    @property
    def producer_id(self) -> str:
        return self._state()[4].decode()

    @property
    def last_error(self) -> str | None:
        """Why `publish` last returned False, on any thread."""
        return self._state()[5].decode(errors="replace") or None

    def close(self) -> None:
        """Frees the producer id. What is in the ring stays there until the recorder has it."""
        self._close(True)

    def __enter__(self) -> FdrClient:
        return self

    def __exit__(
        self, error_type: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        # After an error, the flight should show that the kinds with an expected period went quiet.
        self._close(not isinstance(error, Exception))

    def __reduce__(self) -> NoReturn:
        raise TypeError("An FdrClient cannot be copied or sent to another process. Open one there, with its own id.")

    def _describe(self, kind: str, shape: Shape, names: list[str]) -> bytes:
        """The kind's entry in the ring's table. `publish` calls it when a payload has changed the shape."""
        entry: dict[str, object] = {
            "name": kind,
            "urgent": False,
            **self._options.get(kind, {}),
            "schema": schema_of(shape),
            "layout": {"t": "tagged", "names": names},
        }
        return json.dumps(entry, separators=(",", ":")).encode()


def _reject(name: str, expected: str, found: object) -> NoReturn:
    raise CompanionError("invalid_config", f"{name}: expected {expected}, found {found!r}.")
