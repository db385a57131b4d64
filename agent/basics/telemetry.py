"""Structured events that cost almost nothing, and show nothing, until the host asks for them."""

from __future__ import annotations

import functools
import logging
import sys
from typing import Any

_standard = logging.getLogger("firstk")
_standard.addHandler(logging.NullHandler())


def _host_uses_structlog() -> bool:
    configured = getattr(sys.modules["structlog"], "is_configured", None)  # None while it is being imported
    return configured is not None and configured()


def listening() -> bool:
    """Whether anybody might hear an event at INFO level."""
    # structlog imports rich where it is installed, so it stays unimported until somebody listens.
    return _standard.isEnabledFor(logging.INFO) or ("structlog" in sys.modules and _host_uses_structlog())


def info(event: str, **fields: Any) -> None:
    """With nobody listening it imports nothing, as a server's offers would wait for that."""
    if listening():
        logger().info(event, **fields)


def logger() -> Any:
    """The host's structlog set-up if it has one, else the standard logger named `firstk`."""
    import structlog

    return structlog.get_logger("firstk") if structlog.is_configured() else _wrapped()


@functools.cache
def _wrapped() -> Any:
    import structlog

    # The renderer writes values with repr, so a line break in an id cannot forge a log line.
    processors: list[Any] = [
        structlog.stdlib.filter_by_level,
        structlog.processors.format_exc_info,
        structlog.processors.KeyValueRenderer(key_order=["event"]),
    ]
    return structlog.wrap_logger(_standard, processors, wrapper_class=structlog.stdlib.BoundLogger)
