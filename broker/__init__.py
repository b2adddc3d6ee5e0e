"""The MQTT broker, and the accounts that may use it."""

from broker.accounts import Accounts
from broker.register import Enrolment

__all__ = ["Accounts", "Enrolment"]
