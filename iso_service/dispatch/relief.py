"""Shortage and surplus: load shed at the price cap, and power spilled at the price floor."""

from dataclasses import dataclass

import numpy as np

from iso_service.dispatch.arrays import Floats, Indices
from iso_service.dispatch.offers import Offers
from iso_service.dispatch.problem import TOLERANCE


@dataclass(frozen=True)
class PriceLimits:
    """The limits are offers, never a clip on the result, so capped prices still balance the books."""

    floor: float
    cap: float

    def offers(self, buses: Indices) -> Offers:
        """Unlimited supply at the cap and unlimited demand at the floor, at each of these buses."""
        low_mw, high_mw, price = np.repeat(
            [[0.0, -np.inf], [np.inf, 0.0], [self.cap, self.floor]], buses.size, axis=1
        )
        return Offers(np.tile(buses, 2), low_mw, high_mw, price, np.zeros(price.size))

    def breached_at(self, lmp: Floats) -> Indices:
        return np.flatnonzero((lmp > self.cap + TOLERANCE / 100) | (lmp < self.floor - TOLERANCE / 100))

    def fair_shares(self, lmp: Floats, relief_mw: Floats, draw_mw: Floats, supply_mw: Floats) -> Offers:
        """Offers that, once cleared, shed in proportion to demand and spill in proportion to supply.

        Only buses priced at a limit take part, so the cost stays the same. None goes beyond its own demand
        or supply unless `relief_mw`, the solver's placement, already does.
        """
        size_mw = np.where(lmp > self.cap - TOLERANCE, np.maximum(draw_mw, relief_mw), 0.0)
        size_mw = np.where(lmp < self.floor + TOLERANCE, np.minimum(-supply_mw, relief_mw), size_mw)
        buses = np.flatnonzero(size_mw)
        size_mw = size_mw[buses]
        weight_mw = np.maximum(np.where(size_mw > 0, draw_mw[buses], supply_mw[buses]), 1e-3)
        low_mw, high_mw = np.minimum(size_mw, 0.0), np.maximum(size_mw, 0.0)
        return Offers(buses, low_mw, high_mw, np.where(size_mw > 0, self.cap, self.floor), 1 / weight_mw)
