"""The MQTT broker, and the accounts that may use it."""

from broker.accounts import Accounts
from broker.network import Cluster, Tls
from broker.register import Enrolment
from broker.server import run_broker

__all__ = ["Accounts", "Cluster", "Enrolment", "Tls", "run_broker"]
