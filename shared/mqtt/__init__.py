"""MQTT as every Gridfield service speaks it."""

from shared.mqtt.connection import Connection, receive_any
from shared.mqtt.link import Delivery
from shared.mqtt.settings import BrokerSettings, split_address

__all__ = ["BrokerSettings", "Connection", "Delivery", "receive_any", "split_address"]
