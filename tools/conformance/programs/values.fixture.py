"""Records the value of each expression in its arguments, through the client or the worker, and prints the outcomes."""

import array
import collections
import datetime
import functools
import json
import sys
import tracemalloc

import flight_companion
import numpy as np
import pandas as pd

AT = "2026-03-01T10:00:05"
SCOPE = {
    **{module.__name__: module for module in (array, collections, datetime, functools)},
    "np": np,
    "pd": pd,
    "AT": AT,
    "wide": np.arange(6).reshape(2, 3),
    "tracks": np.array([(7, ([1, 2],), 1500)], [("id", ">u2"), ("at", [("xy", "f4", 2)]), ("age", "m8[ms]")]),
    "table": pd.DataFrame(
        {
            "id": [1, 2],
            "x_m": [0.5, np.nan],
            "name": ["a", None],
            "seen": pd.to_datetime([AT, None]),
            "age": pd.to_timedelta([1, None], "ns"),
        }
    ),
}


def through_client():
    fdr = flight_companion.FdrClient("py")
    return lambda kind, value: {} if fdr.publish(kind, value) else {"refusal": fdr.last_error}


def through_worker():
    """The line that `Worker.record` sends, with its numbers as the supervisor stores them."""

    def integer(text):
        return int(text) if abs(int(text)) < 2**53 else text

    def record(_, value):
        try:
            line = flight_companion._encode({"payload": value})
        except (TypeError, ValueError) as error:
            return {"refusal": str(error)}
        return json.loads(line, parse_constant=str, parse_int=integer)

    return record


record = through_client() if sys.argv[1] == "client" else through_worker()
for at, expression in enumerate(sys.argv[2:]):
    value = eval(expression, SCOPE)
    tracemalloc.start()
    outcome = record(f"k{at}", value)
    outcome["peak_bytes"] = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(json.dumps(outcome))
