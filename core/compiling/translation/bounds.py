"""A mode for finding faults: with MOTTLE_CHECK_BOUNDS=1, compiled loops check every index into an array.

Machine code cannot raise an exception, and other threads may be waiting for it. So a violation ends the process.
"""

import ctypes
import faulthandler
import os

CHECK_BOUNDS = os.environ.get("MOTTLE_CHECK_BOUNDS", "") not in ("", "0")
#: The name by which machine code calls `report_violation`.
REPORT_NAME = "mottle_out_of_bounds"
_STANDARD_ERROR = 2


@ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64)
def report_violation(place: bytes, index: int, length: int) -> None:
    os.write(_STANDARD_ERROR, b"index %d is out of bounds for length %d in %s\n" % (index, length, place))
    faulthandler.dump_traceback(_STANDARD_ERROR, all_threads=False)
    os._exit(1)
