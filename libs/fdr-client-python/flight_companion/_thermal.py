from __future__ import annotations

import functools
import os
from typing import Optional, TypedDict

from ._native import Thermal


class ThermalState(TypedDict):
    #: Each of these three is None when it is unknown.
    cpu_temp_c: Optional[float]
    gpu_temp_c: Optional[float]
    measured_clock_mhz: Optional[float]
    #: False also when it is not known.
    thermal_throttle_active: bool
    is_throttle_known: bool
    #: False while no companion is running, and when its sensors fail.
    is_telemetry_available: bool
    #: By `time.monotonic_ns`.
    measured_at_ns: int


def thermal_state(runtime_dir: str | os.PathLike[str] | None = None) -> ThermalState:
    """The running companion's thermal state, without waiting. The companion may start later, and restart.

    The first call raises `CompanionError` if this user may not read the state, or if that has a newer format.
    """
    reader = _reader(os.fspath(runtime_dir) if runtime_dir else os.environ.get("COMPANION_RUNTIME_DIR", ""))
    cpu, gpu, clock, is_active, is_known, is_available, measured_at_ns = reader.read()
    return {
        "cpu_temp_c": cpu,
        "gpu_temp_c": gpu,
        "measured_clock_mhz": clock,
        "thermal_throttle_active": is_active,
        "is_throttle_known": is_known,
        "is_telemetry_available": is_available,
        "measured_at_ns": measured_at_ns,
    }


@functools.lru_cache(maxsize=16)
def _reader(runtime_dir: str) -> Thermal:
    return Thermal(os.fsencode(runtime_dir))
