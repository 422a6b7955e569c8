"""The parameters of PX4 that mean something here, and the protocol that reads and sets them."""

import math
import struct
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import common as mav

LINK_LOSS = {0: None, 1: "hold", 2: "return", 3: "land"}  # by NAV_DLL_ACT
OFFBOARD_LOSS = {5: "hold", 3: "return", 4: "land"}  # by COM_OBL_RC_ACT
CHOICES: dict[str, Any] = {"NAV_DLL_ACT": LINK_LOSS, "COM_OBL_RC_ACT": OFFBOARD_LOSS}
FIXED = {"SYS_HITL": 0, "SYS_AUTOSTART": 4001, "CAL_GYRO0_ID": 1, "CAL_ACC0_ID": 1, "CAL_MAG0_ID": 1}


class Parameters:
    def __init__(self, send: Callable[[Any], None], say: Callable[[str], None], failsafe: str, after: float) -> None:
        self._send, self._say = send, say
        self._values: dict[str, float] = {
            "MIS_TAKEOFF_ALT": 2.5,
            "RTL_RETURN_ALT": 30.0,
            "MPC_XY_CRUISE": 5.0,
            "NAV_ACC_RAD": 2.0,
            "COM_DISARM_LAND": 2.0,
            "COM_DISARM_PRFLT": 10.0,
            "COM_OF_LOSS_T": float(min(after, 1e9)),
            "COM_DL_LOSS_T": 10,
            **{name: next(it for it in actions if actions[it] == failsafe) for name, actions in CHOICES.items()},
            **FIXED,
        }

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def on_param_request_list(self, _: Any) -> None:
        for name in self._values:
            self._tell(name)

    def on_param_request_read(self, request: Any) -> None:
        names = list(self._values)
        self._tell(names[request.param_index] if 0 <= request.param_index < len(names) else request.param_id)

    def on_param_set(self, request: Any) -> None:
        """One that it refuses is answered with the value that stays."""
        name, value = request.param_id, request.param_value
        is_whole = isinstance(self._values.get(name), int)
        value = struct.unpack("<i", struct.pack("<f", value))[0] if is_whole else value  # PX4 copies the bytes
        fits = value in CHOICES[name] if name in CHOICES else math.isfinite(value) and (value > 0 or "DISARM" in name)
        of_its_type = is_whole == (request.param_type != mav.MAV_PARAM_TYPE_REAL32)
        if name in self._values and name not in FIXED and fits and of_its_type:
            self._values[name] = value
        elif name in self._values:
            self._say(f"{name} cannot take that value")
        self._tell(name)

    def _tell(self, name: str) -> None:
        if name not in self._values:
            self._say(f"No parameter {name}")
            return
        value, kind = self._values[name], mav.MAV_PARAM_TYPE_REAL32
        if isinstance(value, int):
            value, kind = struct.unpack("<f", struct.pack("<i", value))[0], mav.MAV_PARAM_TYPE_INT32
        self._send(
            mav.MAVLink_param_value_message(
                name.encode(), value, kind, len(self._values), list(self._values).index(name)
            )
        )
