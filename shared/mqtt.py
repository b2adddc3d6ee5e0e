"""An MQTT connection that runs in its caller's thread and finds its own way back after an outage."""

import logging
import random
import secrets
import select
import socket
import ssl
import time
from collections.abc import Sequence
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import Field, SecretStr, field_validator

from shared.errors import InputError
from shared.lifetime import Stop
from shared.settings import RelativePath, Settings
from shared.topics import DEFAULT_PREFIX, Topics

__all__ = ["BrokerSettings", "Connection", "Delivery"]

log = logging.getLogger(__name__)

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_SECONDS = 60
_HANDSHAKE_SECONDS = 10.0
_FIRST_RETRY_SECONDS = 0.2
# One wait returns at most this many packets, so a flood cannot keep the caller from its deadlines.
_MAX_BATCH = 2000


class BrokerSettings(Settings):
    """Where the broker is, and who connects. Several addresses are tried in turn."""

    addresses: tuple[str, ...] = Field(default=("mqtt://127.0.0.1:1883",), min_length=1)
    username: str | None = None
    password: SecretStr | None = None
    ca_file: RelativePath | None = None
    prefix: str = DEFAULT_PREFIX

    @field_validator("addresses")
    @classmethod
    def _check_addresses(cls, addresses: tuple[str, ...]) -> tuple[str, ...]:
        for address in addresses:
            split_address(address)
        return addresses

    @field_validator("prefix")
    @classmethod
    def _check_prefix(cls, prefix: str) -> str:
        return Topics(prefix).prefix


def split_address(address: str) -> tuple[str, int, bool]:
    """Host, port and whether to use TLS, from `mqtt://host:port`, `mqtts://host:port` or `host:port`."""
    if "@" in address:
        raise InputError("a broker address must not hold a user name or password")
    try:
        url = urlsplit(address if "://" in address else f"mqtt://{address}")
        if url.hostname and url.scheme in _PORTS and url.path in ("", "/"):
            return url.hostname, url.port or _PORTS[url.scheme], url.scheme == "mqtts"
    except ValueError:
        pass
    raise InputError(f"broker address {address!r}: expected mqtt://HOST:PORT or mqtts://HOST:PORT")


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Connection:
    """Call `receive` in a loop: it connects, subscribes, keeps the link alive and returns what arrived.

    `sessions` counts successful connections, and `problem` says why there is none now.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        subscriptions: Sequence[str],
        *,
        will: tuple[str, bytes] | None = None,
        stop: Stop | None = None,
        max_retry_seconds: float = 30.0,
    ) -> None:
        self.connected = False
        self.sessions = 0
        self.problem: str | None = "not connected yet"
        self._settings, self._subscriptions, self._will = settings, subscriptions, will
        self._stop, self._max_retry_seconds = stop, max_retry_seconds
        self._tls = _tls_context(settings)
        self._client: Client | None = None
        self._inbox: list[Delivery] = []
        self._attempts = self._failures = 0
        self._retry_at = self._handshake_by = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def publish(self, topic: str, payload: bytes, *, qos: int = 0, retain: bool = False) -> bool:
        """Whether the message was handed to a live connection. Nothing is queued through an outage."""
        if self._client is None or not self.connected:
            return False
        return self._client.publish(topic, payload, qos, retain).rc == MQTTErrorCode.MQTT_ERR_SUCCESS

    def receive(self, timeout_seconds: float) -> list[Delivery]:
        """Wait until messages arrive, the link comes up or goes down, time runs out or a stop is asked."""
        return receive_any([self], timeout_seconds)[0]

    def close(self) -> None:
        """Send what is pending and disconnect, which tells the broker to drop the will."""
        if self._client is not None and self.connected:
            self.connected = False
            self._client.disconnect()
            deadline = time.monotonic() + 2.0
            while self._client and self._client.socket() and time.monotonic() < deadline:
                self._client.loop(0.05)
        self._discard()

    def _prepare(self, poller: select.poll) -> float:
        """Connect if it is time, register what to wait for, and return the longest safe wait."""
        if self._stop:
            poller.register(self._stop, select.POLLIN)
        if self._client is None and time.monotonic() >= self._retry_at:
            self._dial()
        if self._client is None or (link := self._client.socket()) is None:
            return self._retry_at - time.monotonic()
        poller.register(link, select.POLLIN | (select.POLLOUT if self._client.want_write() else 0))
        if isinstance(link, ssl.SSLSocket) and link.pending():
            return 0.0
        return _KEEPALIVE_SECONDS / 4 if self.connected else self._handshake_by - time.monotonic()

    def _service(self) -> None:
        if (client := self._client) is None:
            return
        for _ in range(_MAX_BATCH):
            count = len(self._inbox)
            client.loop_read()
            if len(self._inbox) == count:
                break
        if client.want_write():
            client.loop_write()
        client.loop_misc()
        if client.socket() is None:
            self._fail(self.problem or "the connection was lost")
        elif not self.connected and time.monotonic() >= self._handshake_by:
            self._fail(self.problem or "no answer to the MQTT handshake")

    def _dial(self) -> None:
        self._address = self._settings.addresses[self._attempts % len(self._settings.addresses)]
        self._attempts += 1
        host, port, secure = split_address(self._address)
        # On NATS any user can take over a client id that it can guess.
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id=f"gf{secrets.token_hex(10)}", reconnect_on_failure=False
        )
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        client.max_inflight_messages_set(0)
        if self._settings.username is not None:
            password = self._settings.password
            client.username_pw_set(self._settings.username, password.get_secret_value() if password else None)
        if secure:
            client.tls_set_context(self._tls)
        if self._will:
            client.will_set(*self._will, retain=True)
        self.problem = None
        try:
            client.connect(host, port, _KEEPALIVE_SECONDS)
            if isinstance(link := client.socket(), socket.socket):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, UnicodeError) as error:
            self._fail(getattr(error, "strerror", None) or str(error))
        self._handshake_by = time.monotonic() + _HANDSHAKE_SECONDS

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            self.problem = f"the broker refused the login ({reason})"
        elif self._subscriptions:
            client.subscribe([(topic, 0) for topic in self._subscriptions])
        else:
            self._established()

    def _on_subscribe(self, client: Client, _: Any, __: int, reasons: list[ReasonCode], ___: Any) -> None:
        denied = [
            topic for topic, reason in zip(self._subscriptions, reasons, strict=False) if reason.is_failure
        ]
        if denied:
            self.problem = f"the broker refused the subscription to {denied[0]}"
            client.disconnect()
        else:
            self._established()

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._inbox.append(Delivery(message.topic, message.payload, bool(message.retain)))

    def _established(self) -> None:
        self.connected, self.problem, self._failures = True, None, 0
        self.sessions += 1
        log.info("connected to the broker", extra={"address": self._address})

    def _fail(self, cause: str) -> None:
        self._discard()
        self.problem = f"{self._address}: {cause}"
        # The wait doubles once every address has been tried. Jitter keeps homes from returning together.
        rounds = min(self._failures // len(self._settings.addresses), 20)
        delay = min(_FIRST_RETRY_SECONDS * 2**rounds, self._max_retry_seconds) * random.uniform(0.5, 1.0)
        self._retry_at = time.monotonic() + delay
        self._failures += 1
        if self._failures.bit_count() == 1:  # the 1st, 2nd, 4th, ... so a long outage does not fill the log
            log.warning("no broker connection", extra={"cause": self.problem, "attempts": self._failures})

    def _discard(self) -> None:
        if self._client is not None and (link := self._client.socket()) is not None:
            link.close()
        self._client, self.connected = None, False


def receive_any(connections: Sequence[Connection], timeout_seconds: float) -> list[list[Delivery]]:
    """`Connection.receive` for several connections at once: a list of deliveries for each."""
    deadline = time.monotonic() + timeout_seconds
    before = [(each.connected, each.sessions) for each in connections]
    while True:
        poller = select.poll()
        waits = [each._prepare(poller) for each in connections]
        poller.poll(1000 * max(0.0, min(*waits, deadline - time.monotonic())))
        for each in connections:
            each._service()
        changed = before != [(each.connected, each.sessions) for each in connections]
        woken = any(each._inbox or (each._stop and each._stop.requested) for each in connections)
        if changed or woken or time.monotonic() >= deadline:
            break
    deliveries = [each._inbox for each in connections]
    for each in connections:
        each._inbox = []
    return deliveries


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext | None:
    if not any(split_address(address)[2] for address in settings.addresses):
        return None
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"{settings.ca_file}: not a readable certificate ({error.strerror})") from None
