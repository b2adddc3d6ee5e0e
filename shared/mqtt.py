"""An MQTT connection that runs in its caller's thread and finds its own way back after an outage."""

import logging
import math
import os
import random
import re
import secrets
import select
import socket
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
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
# Even with the longest topics, this stays within the brokers' limit on a packet's size.
_TOPICS_PER_PACKET = 400
_CLOSE_SECONDS = 2.0


class BrokerSettings(Settings):
    """Where the broker is, and who connects. Several addresses are tried in turn."""

    addresses: tuple[str, ...] = Field(default=("mqtt://127.0.0.1:1883",), min_length=1)
    username: str | None = None
    password: SecretStr | None = None
    ca_file: RelativePath | None = None
    ca_certificate: str | None = None  # the PEM text itself, so that a device needs only one file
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
        plain = url.path in ("", "/") and url.port != 0 and not re.search(r"[\s,?#]", address)
        if url.hostname and url.scheme in _PORTS and plain:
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
        self._asked: dict[int | None, Sequence[str]] = {}
        self._refused: list[str] = []
        self._attempts = self._failures = self._refusals = 0
        self._retry_at = self._handshake_by = 0.0
        self._resubscribe_at = math.inf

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
            _disconnect(self._client)
        self._discard()
        self.problem = "closed"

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
        due = self._resubscribe_at if self.connected else self._handshake_by
        return min(due - time.monotonic(), _KEEPALIVE_SECONDS / 4)

    def _service(self) -> None:
        if (client := self._client) is None:
            return
        for _ in range(_MAX_BATCH):
            count = len(self._inbox)
            client.loop_read()
            if not count < len(self._inbox) < _MAX_BATCH:
                break
        if time.monotonic() >= self._resubscribe_at:
            self._subscribe(self._refused)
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

    def _on_connect(self, _: Client, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
        if reason.is_failure:
            self.problem = f"the broker refused the login ({reason})"
        elif self._subscriptions:
            self._subscribe(self._subscriptions)
        else:
            self._established()

    def _subscribe(self, topics: Sequence[str]) -> None:
        assert self._client is not None
        self._refused, self._resubscribe_at = [], math.inf
        for start in range(0, len(topics), _TOPICS_PER_PACKET):
            some = topics[start : start + _TOPICS_PER_PACKET]
            _, packet_id = self._client.subscribe([(topic, 0) for topic in some])
            self._asked[packet_id] = some

    def _on_subscribe(
        self, client: Client, _: Any, packet_id: int, reasons: list[ReasonCode], __: Any
    ) -> None:
        answers = zip(self._asked.pop(packet_id, ()), reasons, strict=False)
        self._refused += [topic for topic, reason in answers if reason.is_failure]
        self._handshake_by = time.monotonic() + _HANDSHAKE_SECONDS
        if self._asked:
            return
        if len(self._refused) == len(self._subscriptions):
            self.problem = f"the broker refused the subscription to {self._refused[0]}"
            client.disconnect()
            return
        if self._refused:
            # A gateway must outlast one of its ids being revoked, or enrolled a moment too late.
            self._resubscribe_at = time.monotonic() + self._back_off_seconds(self._refusals)
            self._refusals += 1
            if self._refusals.bit_count() == 1:
                details = {"topic": self._refused[0], "refused": len(self._refused)}
                log.warning("the broker refused a subscription", extra=details)
        if not self.connected:
            self._established()

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):  # MQTT forbids such a topic, but that is for the broker to check
            self._inbox.append(Delivery(message.topic, bytes(message.payload), bool(message.retain)))

    def _established(self) -> None:
        self.connected, self.problem, self._failures = True, None, 0
        self.sessions += 1
        log.info("connected to the broker", extra={"address": self._address})

    def _fail(self, cause: str) -> None:
        self._discard()
        self.problem = f"{self._address}: {cause}"
        # The wait doubles once every address has been tried.
        rounds = self._failures // len(self._settings.addresses)
        self._retry_at = time.monotonic() + self._back_off_seconds(rounds)
        self._failures += 1
        if self._failures.bit_count() == 1:  # the 1st, 2nd, 4th, ... so a long outage does not fill the log
            log.warning("no broker connection", extra={"cause": self.problem, "attempts": self._failures})

    def _back_off_seconds(self, rounds: int) -> float:
        """Jitter keeps homes from returning together."""
        longest = min(_FIRST_RETRY_SECONDS * 2.0 ** min(rounds, 20), self._max_retry_seconds)
        return longest * random.uniform(0.5, 1.0)

    def _discard(self) -> None:
        if self._client is not None and (link := self._client.socket()) is not None:
            link.close()
        self._client, self.connected = None, False
        self._asked, self._resubscribe_at, self._refusals = {}, math.inf, 0


def receive_any(connections: Sequence[Connection], timeout_seconds: float) -> list[list[Delivery]]:
    """`Connection.receive` for several connections at once: a list of deliveries for each."""
    deadline = time.monotonic() + timeout_seconds
    before = [(each.connected, each.sessions) for each in connections]
    while True:
        poller = select.poll()
        waits = [each._prepare(poller) for each in connections]
        poller.poll(1000 * max(0.0, min([*waits, deadline - time.monotonic()])))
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


def _disconnect(client: Client) -> None:
    """Wait for the broker to hang up: a close with unread data resets the link and may lose what we sent."""
    if (original := client.socket()) is None:
        return
    deadline = time.monotonic() + _CLOSE_SECONDS
    with suppress(OSError), socket.socket(fileno=os.dup(original.fileno())) as link:
        client.disconnect()
        poller = select.poll()
        while (seconds := deadline - time.monotonic()) > 0:
            sending = client.socket() is not None  # paho closes its own copy after the last packet
            poller.register(link, select.POLLIN | (select.POLLOUT if sending else 0))
            poller.poll(1000 * seconds)
            if sending:
                client.loop_write()
            with suppress(BlockingIOError):
                if not link.recv(2**16):
                    return


class _TlsSocket(ssl.SSLSocket):
    """paho would wait a whole keep-alive period for a handshake, and leave the socket open if it failed."""

    def do_handshake(self, block: bool = False) -> None:
        self.settimeout(_HANDSHAKE_SECONDS)
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext | None:
    if not any(split_address(address)[2] for address in settings.addresses):
        return None
    try:
        context = ssl.create_default_context(cafile=settings.ca_file, cadata=settings.ca_certificate)
    except (OSError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{settings.ca_file or 'ca_certificate'}: not a readable certificate ({cause})"
        ) from None
    context.sslsocket_class = _TlsSocket
    return context
