"""From a message on a bid topic to a stored bid and a receipt."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

from pydantic import ValidationError

from iso_service.market import Market
from iso_service.store import Writer
from shared.messages import MAX_MESSAGE_BYTES, Bid, Receipt, Refusal
from shared.mqtt import Delivery
from shared.participants import Participant

log = logging.getLogger(__name__)

# Messages a second from one id that are not a new bid. Past the first they are dropped unread, and past the
# second the broker is asked to shut the id out.
DROP_AFTER, SUSPEND_AFTER = 100, 500
SUSPENSION_SECONDS = 60.0


class Intake:
    """`counts` holds how many messages have met each outcome. `latecomers` missed a gate just now."""

    def __init__(self, market: Market, store: Writer, suspend: Callable[[str, float], None]) -> None:
        self.counts: Counter[str] = Counter()
        self.latecomers: set[str] = set()
        self.flooders: set[str] = set()
        self._market, self._store, self._suspend = market, store, suspend
        self._wasted: Counter[str] = Counter()
        self._second = 0

    def take(
        self, deliveries: Iterable[Delivery], participants: Mapping[str, Participant], *, is_open: bool = True
    ) -> list[tuple[str, bytes]]:
        """Each receipt to publish, with its id. If the bids cannot be stored, this raises and none counts."""
        if self._second != (second := int(time.monotonic())):
            self._second, self._wasted = second, Counter()
        market, receipts, fresh = self._market, [], []
        accepted = Receipt(run=market.run, interval=market.interval, accepted=True).encode()
        for topic, payload, _ in deliveries:
            _, bus_text, name = topic.rsplit("/", 2)
            if self._wasted.get(name, 0) >= DROP_AFTER:
                self._waste(name, "flood")
                continue
            before = len(market.bids)
            receipt = self._judge(participants.get(name), bus_text, payload, is_open)
            if len(market.bids) > before:
                fresh.append((name, market.bids[name][0], payload))
            else:
                self._waste(name, receipt.reason if receipt and receipt.reason else "repeated")
            receipts.append((name, receipt.encode() if receipt else accepted))
        try:
            if fresh:
                self._store.add_bids(market.interval, fresh)
        except BaseException:
            for name, _, _ in fresh:
                del market.bids[name]
            raise
        self.counts["accepted"] += len(fresh)
        return receipts

    def _judge(
        self, participant: Participant | None, bus_text: str, payload: bytes, is_open: bool
    ) -> Receipt | None:
        """The receipt, or None for a plain acceptance."""
        market = self._market
        if len(payload) > MAX_MESSAGE_BYTES:
            return self._refuse(market.interval, "oversized")
        try:
            bid = Bid.model_validate_json(payload)
        except ValidationError as error:
            infinite = any(fault["type"] == "finite_number" for fault in error.errors(include_input=False))
            return self._refuse(market.interval, "non-finite" if infinite else "malformed")
        if participant is None:
            return self._refuse(bid.interval, "unknown-id")
        if bus_text != str(participant.bus):
            return self._refuse(bid.interval, "wrong-bus")
        if not is_open and (bid.run, bid.interval) == (market.run, market.interval):
            return self._refuse(bid.interval, "early")
        refusal = market.submit(participant, bid)
        if refusal == "late":
            return self._recall(participant, bid)
        return self._refuse(bid.interval, refusal) if refusal else None

    def _recall(self, participant: Participant, bid: Bid) -> Receipt:
        """A bid for a past interval is late, unless it is a counted one whose receipt was lost."""
        lmp, counted_kwh = self._store.outcome(bid.interval, participant.bus, participant.id)
        if lmp is not None and counted_kwh == bid.award_kwh(lmp):
            return Receipt(run=bid.run, interval=bid.interval, accepted=True, lmp=lmp)
        self.latecomers.add(participant.id)
        return self._refuse(bid.interval, "late" if counted_kwh is None else "conflict", lmp)

    def _refuse(self, interval: int, reason: Refusal, lmp: float | None = None) -> Receipt:
        return Receipt(run=self._market.run, interval=interval, accepted=False, reason=reason, lmp=lmp)

    def _waste(self, name: str, outcome: str) -> None:
        self.counts[outcome] += 1
        self._wasted[name] += 1
        if self._wasted[name] == SUSPEND_AFTER:
            log.warning(
                "suspending a flooding participant", extra={"id": name, "seconds": SUSPENSION_SECONDS}
            )
            self.flooders.add(name)
            try:
                self._suspend(name, SUSPENSION_SECONDS)
            except (OSError, ValueError) as error:
                log.warning("could not suspend it", extra={"cause": str(error)})
