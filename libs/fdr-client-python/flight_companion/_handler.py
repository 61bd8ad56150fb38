from __future__ import annotations

import datetime
import logging
import reprlib

from ._client import FdrClient

_MAX_MESSAGE_LENGTH = 16_000
_LEVELS = ((logging.ERROR, "ERROR"), (logging.WARNING, "WARN"), (logging.INFO, "INFO"))
_MAX_EXTRAS = 32
_STANDARD_ATTRIBUTES = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class FdrHandler(logging.Handler):
    """Sends warnings and errors into the flight as urgent `log` records, which the report lists.

    logging.getLogger().addHandler(FdrHandler(fdr))
    """

    def __init__(self, fdr: FdrClient, level: int | str = logging.WARNING) -> None:
        super().__init__(level)
        self._fdr = fdr
        fdr.define("log", urgent=True)

    def emit(self, record: logging.LogRecord) -> None:
        try:
            message = self.format(record)
        except Exception as error:
            message = f"{record.msg!r} could not be formatted: {error!r}"
        created = datetime.datetime.fromtimestamp(record.created, datetime.timezone.utc)
        payload = {
            "ts": created.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "level": next((name for least, name in _LEVELS if record.levelno >= least), "DEBUG"),
            "component": str(record.name),
            "frame_id": None,
            "kind": "python.log",
            "msg": _shortened(message),
            "kv": {"file": record.pathname, "line": record.lineno, **_extras_of(record)},
        }
        self._fdr.publish("log", payload)


def _extras_of(record: logging.LogRecord) -> dict[str, object]:
    """What was passed as `extra`. Only what is sure to be recorded keeps its type, so that none costs the warning."""
    extras = [(name, value) for name, value in vars(record).items() if name not in _STANDARD_ATTRIBUTES]
    return {str(name): _as_scalar(value) for name, value in extras[:_MAX_EXTRAS]}


def _as_scalar(value: object) -> object:
    if isinstance(value, str):
        return value[:1000]
    return value if value is None or isinstance(value, (int, float)) else reprlib.repr(value)


def _shortened(message: str) -> str:
    """Both ends are kept, since a traceback has its cause at the end."""
    half = _MAX_MESSAGE_LENGTH // 2
    cut = len(message) - 2 * half
    return message if cut <= 0 else f"{message[:half]} [{cut} characters left out] {message[-half:]}"
