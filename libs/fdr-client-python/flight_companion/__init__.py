"""Record into a Flight Companion flight, read the board's thermal state, and load a flight's records.

with FdrClient("vio") as fdr:
    fdr.publish("vio.pose", {"x_m": 1.5, "hot": thermal_state()["thermal_throttle_active"]})
"""

from ._client import FdrClient, FdrStats
from ._errors import CompanionError
from ._handler import FdrHandler
from ._rows import read_rows
from ._thermal import ThermalState, thermal_state
from ._worker import PROTOCOL_VERSION, Worker

__all__ = [
    "PROTOCOL_VERSION",
    "CompanionError",
    "FdrClient",
    "FdrHandler",
    "FdrStats",
    "ThermalState",
    "Worker",
    "read_rows",
    "thermal_state",
]
