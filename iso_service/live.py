"""The live market: a `Market`, its store and its clock, driven over MQTT."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Mapping

from iso_service import presence
from iso_service.clocks import Clock
from iso_service.design import MarketDesign
from iso_service.intake import Intake
from iso_service.market import Market
from iso_service.status import Status
from iso_service.store import Writer
from shared.errors import InputError, ServiceError
from shared.lifetime import Stop
from shared.messages import Message, Presence, Shock, ShockKind
from shared.mqtt import BrokerSettings, Connection, Delivery
from shared.participants import Participant, Roster
from shared.topics import Topics

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0


class LiveMarket:
    """Nothing is published before it is stored. No gate opens from `end_interval` on."""

    def __init__(
        self,
        design: MarketDesign,
        store: Writer,
        clock: Clock,
        roster: Roster,
        end_interval: int | None = None,
    ) -> None:
        self._store, self._clock, self._roster, self._end_interval = store, clock, roster, end_interval
        self._market = market = Market(design, store.identity.run, store.declared_shocks())
        market.open(store.next_interval())
        market.bids, market.last_prices = store.bids(market.interval), store.last_prices()
        self._intake = Intake(market, store, roster.suspend)
        self._expected = store.bidders(market.interval - 1)
        self._instance = presence.new_instance()
        self._lock = threading.Lock()  # the operator's shocks arrive on another thread
        self._connection: Connection | None = None
        self._storage_problem: str | None = None
        self._attended = False  # whether this process held the open gate open; if not, it may be missed
        self._cleared = self._missed = 0
        self._clearing_seconds = self._repeat_at = self._heartbeat_at = self._retry_at = 0.0

    def run(self, login: BrokerSettings, stop: Stop) -> None:
        self._topics = topics = Topics(login.prefix)
        will = (topics.presence, self._presence(online=False).encode())
        subscriptions = [topics.bid("+", "+"), topics.presence]
        with Connection(login, subscriptions, will=will, stop=stop, max_retry_seconds=2) as connection:
            self._connection, sessions, deliveries = connection, 0, list[Delivery]()
            while not stop.requested:
                with self._lock:
                    if connection.sessions != sessions:
                        sessions = connection.sessions
                        self._reconnected()
                    self._storing(self._take, deliveries)
                    if time.monotonic() >= self._retry_at:
                        self._storing(self._advance)
                    self._repeat()
                deliveries = connection.receive(self._idle_seconds())
            self._publish(topics.presence, self._presence(online=False))

    def status(self) -> Status:
        market, connection = self._market, self._connection
        unreachable = "waiting for the broker" if connection is None else connection.problem
        return Status(
            state="finished"
            if self._finished
            else "open"
            if connection and connection.sessions
            else "starting",
            problem=self._storage_problem
            or (None if connection and connection.connected else unreachable or "connecting"),
            interval=market.interval,
            closes_in_seconds=max(self._clock.closes_in(market.interval), 0.0),
            enrolled=len(self._roster.participants()),
            bids=len(market.bids),
            messages=dict(self._intake.counts),
            cleared=self._cleared,
            missed=self._missed,
            clearing_seconds=self._clearing_seconds,
        )

    def declare_shock(self, kind: ShockKind, size: float, intervals: int, start: int | None) -> Shock:
        """Schedule the operator's shock. Without a `start`, it takes the first time that is free."""
        with self._lock:
            if self._finished:
                raise InputError("the market has finished")
            shock = self._market.schedule.propose(kind, size, intervals, start, self._market.interval)
            try:
                self._store.add_shocks([shock], declared=True)
            except sqlite3.OperationalError as error:
                raise ServiceError(f"the database cannot be written: {error}") from None
            self._market.schedule.declare(shock)
        log.info("the operator declared a shock", extra=shock.model_dump(exclude={"run"}))
        return shock

    @property
    def _finished(self) -> bool:
        return self._end_interval is not None and self._market.interval >= self._end_interval

    @property
    def _paused(self) -> bool:
        """Only real time runs on while homes cannot be heard."""
        return self._clock.kind != "wall" and not (self._connection and self._connection.connected)

    def _take(self, deliveries: list[Delivery]) -> None:
        bids = [each for each in deliveries if each.topic != self._topics.presence]
        for each in deliveries if len(bids) < len(deliveries) else ():
            other = Presence.decode(each.payload) if each.topic == self._topics.presence else None
            if other and other.online and not each.retained and other.instance < self._instance:
                raise presence.rival_error(self._topics.prefix, other)
        if bids and self._connection:
            for name, receipt in self._intake.take(
                bids, self._roster.participants(), is_open=not self._finished
            ):
                self._connection.publish(self._topics.receipt(name), receipt)

    def _advance(self) -> None:
        """Close the gate if it is time."""
        market = self._market
        if self._finished or self._paused:
            return
        participants = self._roster.participants()
        if not market.bids and (first_open := self._clock.first_open()) > market.interval + self._attended:
            self._store.add_missed(missed := range(market.interval, first_open))
            log.warning("recorded missed intervals", extra={"first": missed.start, "count": len(missed)})
            self._missed += len(missed)
            market.open(first_open)
            self._announce()
        elif self._clock.closes_in(market.interval) <= 0 or self._all_have_bid(participants):
            self._clear(participants)

    def _all_have_bid(self, participants: Mapping[str, Participant]) -> bool:
        """Lockstep waits for those who bid last time or came late, or failing any, for all enrolled."""
        bids = self._market.bids
        if self._clock.kind != "lockstep" or not bids:
            return False
        expected = (self._expected or participants.keys()) | self._intake.latecomers
        return all(
            name in self._intake.flooders or name not in participants for name in expected - bids.keys()
        )

    def _clear(self, participants: Mapping[str, Participant]) -> None:
        began, market = time.monotonic(), self._market
        calendar, estimates = market.design.calendar, {}
        if silent := participants.keys() - market.bids.keys():
            known = self._store.estimates(market.interval, calendar.slots_per_day)
            placed = (participants[name] for name in silent & known.keys())
            estimates = {each.id: (each.bus, known[each.id]) for each in placed if market.has_bus(each.bus)}
        clearing = market.clear(estimates)
        self._store.add_clearing(clearing, calendar.hours)
        self._expected = set(market.bids)
        self._intake.latecomers.clear()
        self._intake.flooders.clear()
        market.advance(clearing)
        self._announce()
        seconds = time.monotonic() - began
        self._cleared, self._clearing_seconds = self._cleared + 1, self._clearing_seconds + seconds
        details = {"interval": clearing.interval, "bids": len(self._expected), "estimates": len(estimates)}
        level = logging.DEBUG if self._clock.kind == "lockstep" and not estimates else logging.INFO
        log.log(level, "cleared", extra={**details, "seconds": round(seconds, 4)})

    def _reconnected(self) -> None:
        self._heartbeat_at = 0.0
        self._storing(self._announce)

    def _announce(self) -> None:
        """Publish the last prices, and open the gate."""
        market = self._market
        self._clock.restart()
        self._repeat_at, self._attended = 0.0, self._clock.closes_in(market.interval) > 0
        for bus, price in market.last_prices.items():
            self._publish(self._topics.lmp(bus), price)
        if market.shocks and not self._finished:
            self._store.add_shocks(market.shocks)
            if market.signal:
                self._publish(self._topics.shock, market.signal)

    def _repeat(self) -> None:
        now, market, clock = time.monotonic(), self._market, self._clock
        if now >= self._heartbeat_at:
            self._heartbeat_at = now + presence.HEARTBEAT_SECONDS
            self._publish(self._topics.presence, self._presence(online=True))
        if now >= self._repeat_at:
            self._repeat_at = now + clock.repeat_seconds
            closes_in, starts_in = clock.closes_in(market.interval), clock.starts_in(market.interval)
            if closes_in > 0 and not self._finished:
                gates = market.gates(
                    clock=clock.kind, closes_in_seconds=closes_in, starts_in_seconds=starts_in
                )
                for bus, gate in gates.items():
                    self._publish(self._topics.gate(bus), gate)

    def _idle_seconds(self) -> float:
        now = time.monotonic()
        wait = min(self._heartbeat_at, self._repeat_at) - now
        if self._finished or self._paused:
            return wait
        return min(wait, max(self._clock.closes_in(self._market.interval), self._retry_at - now))

    def _storing(self, step: Callable[..., None], *arguments: object) -> None:
        """Run a step that may write. On a full disk the market stands still, and tries again."""
        commits = self._store.commits
        try:
            step(*arguments)
        except sqlite3.OperationalError as error:
            if self._storage_problem is None:
                log.error("the database cannot be written", extra={"cause": str(error)})
            self._storage_problem = f"the database cannot be written: {error}"
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            self._clock.restart()
        else:
            if self._storage_problem and self._store.commits > commits:
                log.info("the database can be written again")
                self._storage_problem = None

    def _publish(self, topic: str, message: Message) -> None:
        if self._connection:
            self._connection.publish(topic, message.encode(), retain=True)

    def _presence(self, *, online: bool) -> Presence:
        market = self._market
        return Presence(run=market.run, interval=market.interval, instance=self._instance, online=online)
