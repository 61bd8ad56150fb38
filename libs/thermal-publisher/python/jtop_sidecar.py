"""Prints what the board's own jetson-stats reports, one JSON line for each sample.

Usage: jtop_sidecar.py INTERVAL_SECONDS

It ends when its standard input closes, which is when its parent dies. It needs only Python 3.6.
"""

import json
import math
import os
import sys
import threading
from typing import Any, Dict, Optional, TextIO


def plain(value: Any) -> Any:
    """jtop's tables only look like dicts, and json refuses them."""
    if hasattr(value, "items"):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, (bool, int, float, str)) else None


def field(jetson: Any, name: str) -> Any:
    """Which fields exist depends on the board and the release."""
    try:
        return getattr(jetson, name)
    except (AttributeError, KeyError):
        return None


def uptime_seconds(jetson: Any) -> Optional[float]:
    uptime = field(jetson, "uptime")
    if hasattr(uptime, "total_seconds"):
        return float(uptime.total_seconds())
    return float(uptime) if isinstance(uptime, (int, float)) else None


def send(out: TextIO, message: Dict[str, Any]) -> None:
    out.write(json.dumps(message) + "\n")
    out.flush()


def stream(out: TextIO, interval_s: float) -> None:
    from jtop import jtop  # type: ignore

    with jtop(interval=interval_s) as jetson:
        while jetson.ok():
            # The uptime comes first: if a sample lands in between, it makes this one look older, never newer.
            sample: Dict[str, Any] = {"uptime_s": uptime_seconds(jetson)}
            sample.update({name: plain(field(jetson, name)) for name in ("interval", "temperature", "gpu", "cpu")})
            send(out, sample)
        # Closing a client whose service is frozen never returns.
        send(out, {"error": "the service has stopped sending samples"})
        os._exit(1)


def exit_with_parent() -> None:
    while os.read(0, 1024):
        pass
    os._exit(0)


def main() -> None:
    threading.Thread(target=exit_with_parent, daemon=True).start()
    # Whatever jtop itself prints must not land among the JSON lines.
    out, sys.stdout = sys.stdout, sys.stderr
    try:
        stream(out, float(sys.argv[1]))
    except Exception as error:
        send(out, {"error": "{}: {}".format(type(error).__name__, error)})
    finally:
        os._exit(1)


if __name__ == "__main__":
    main()
