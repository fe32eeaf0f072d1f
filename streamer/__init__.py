"""Live visual evoked potential analysis: Lab Streaming Layer in, ZeroMQ out.

The names in `__all__` are the public API. They load on first use, so that a rig or a dashboard that
only subscribes needs neither numba nor LSL.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamer.version import __version__ as __version__

if TYPE_CHECKING:
    from streamer import messages
    from streamer.analysis.engine.api import Engine
    from streamer.analysis.estimation.arrays import estimate
    from streamer.client import Controller, NoReply, RigClient, Subscriber
    from streamer.errors import UserError
    from streamer.research.api import analyze
    from streamer.settings import Settings

__all__ = [
    "Controller",
    "Engine",
    "NoReply",
    "RigClient",
    "Settings",
    "Subscriber",
    "UserError",
    "analyze",
    "estimate",
    "messages",
]

_HOMES = {
    "Engine": "analysis.engine.api",
    "Settings": "settings",
    "UserError": "errors",
    "analyze": "research.api",
    "estimate": "analysis.estimation.arrays",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "messages":
        return import_module("streamer.messages")
    return getattr(import_module(f"streamer.{_HOMES.get(name, 'client')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
