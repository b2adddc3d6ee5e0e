"""Keep a second ISO off a market's topics."""

import secrets
import time

from shared.errors import InputError
from shared.lifetime import Stop
from shared.messages import Presence
from shared.mqtt import BrokerSettings, Connection
from shared.topics import Topics

HEARTBEAT_SECONDS = 1.0


def new_instance() -> str:
    """A name for this process. An older process's sorts first."""
    return f"{time.time_ns():020d}-{secrets.token_hex(4)}"


def rival_error(prefix: str, rival: Presence) -> InputError:
    return InputError(f"another ISO (run {rival.run}) is serving the topics {prefix}/ on this broker")


def refuse_if_taken(observer: BrokerSettings, stop: Stop) -> None:
    """Wait for the broker, and listen as an observer: logging in as the ISO could displace a live one."""
    with Connection(
        observer, [Topics(observer.prefix).presence], stop=stop, max_retry_seconds=2
    ) as connection:
        deadline = None
        while not stop.requested and (deadline is None or time.monotonic() < deadline):
            deliveries = connection.receive(0.1)
            if not connection.connected:
                deadline = None
            elif deadline is None:
                deadline = time.monotonic() + 0.3  # long enough for a retained message
            for delivery in deliveries:
                if (presence := Presence.decode(delivery.payload)) and presence.online:
                    if not delivery.retained:
                        raise rival_error(observer.prefix, presence)
                    deadline = time.monotonic() + 4 * HEARTBEAT_SECONDS  # it may be a dead ISO's
