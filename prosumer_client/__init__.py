"""One home with solar and a battery: what it believes about prices, and what it does about them."""

from prosumer_client.battery import Battery
from prosumer_client.policy import best_action

__all__ = ["Battery", "best_action"]
