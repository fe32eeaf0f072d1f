"""Takes a running service's endpoints; gives its messages and replies. It needs only pyzmq and msgspec."""

from streamer.client.rig import RigClient
from streamer.client.sockets import Controller, NoReply, Subscriber

__all__ = ["Controller", "NoReply", "RigClient", "Subscriber"]
