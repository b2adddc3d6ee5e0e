"""The MQTT loop around one agent."""

from functools import partial
from pathlib import Path

from prosumer_client.agent import Agent
from prosumer_client.config import Config
from prosumer_client.health import HealthMark
from prosumer_client.state import SavedState, StateFile
from shared.bidder import Bidder
from shared.desk import Desk
from shared.lifetime import Stop
from shared.mqtt import Connection
from shared.topics import Topics


def run_client(config: Config, state_file: StateFile, stop: Stop, health_file: Path | None = None) -> None:
    """Trade until asked to stop."""
    saved = state_file.load()
    health = HealthMark(health_file) if health_file else None
    forecast = partial(config.device.power, seed=config.seed, name=config.id)
    agent = Agent(config, forecast, name=config.id, seed=config.seed, state=saved.agent if saved else None)
    bidder = Bidder(agent, saved.turn if saved else None)
    desk = Desk(Topics(config.broker.prefix), {(config.bus, config.id): bidder})
    with Connection(config.broker, desk.subscriptions, stop=stop) as connection:
        while not stop.requested:
            before = bidder.turn
            due = desk.handle(connection.receive(3600))
            if bidder.turn is not before:
                state_file.save(SavedState(agent=agent.state, turn=bidder.turn))
            desk.publish(connection, due)
            if health:
                health.show(connection.connected)
