"""Find the user's code on the call stack."""

import os
import sys
from collections import ChainMap
from collections.abc import Mapping
from types import FrameType
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_CHECKER = os.path.join(os.path.dirname(__file__), "options.py")


def _is_ours(frame: FrameType) -> bool:
    """Whether a frame runs this package, or a checked method of someone's subclass of it."""
    checked = frame.f_back is not None and frame.f_back.f_code.co_filename == _CHECKER
    return checked or frame.f_code.co_filename.startswith(_PACKAGE)


def caller_frame() -> tuple[FrameType, int]:
    """Return the nearest frame outside this package, and its ``stacklevel`` for our caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and _is_ours(frame):
        frame, level = frame.f_back, level + 1
    return frame, level


def caller_names() -> Mapping[str, Any]:
    """Return the local and global names of the user's code."""
    frame, _ = caller_frame()
    return ChainMap(dict(frame.f_locals), frame.f_globals)
