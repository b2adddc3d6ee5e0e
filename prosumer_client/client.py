"""The MQTT loop around one agent."""

from functools import partial

from prosumer_client.agent import Agent
from prosumer_client.config import Config
from prosumer_client.state import SavedState, load_state, save_state
from shared.bidder import Bidder
from shared.desk import Desk
from shared.errors import InputError
from shared.files import try_lock
from shared.lifetime import Stop
from shared.mqtt import Connection
from shared.topics import Topics


def run_client(config: Config, stop: Stop) -> None:
    """Trade until asked to stop."""
    path = config.state_file
    assert path is not None
    path.parent.mkdir(parents=True, exist_ok=True)
    if (lock := try_lock(path.with_name(f"{path.name}.lock"))) is None:
        raise InputError(f"{path}: another client is using this state")
    saved = load_state(path)
    forecast = partial(config.device.power, seed=config.seed, name=config.id)
    agent = Agent(config, forecast, name=config.id, seed=config.seed, state=saved.agent if saved else None)
    bidder = Bidder(agent, saved.turn if saved else None)
    desk = Desk(Topics(config.broker.prefix), {(config.bus, config.id): bidder})
    with lock, Connection(config.broker, desk.subscriptions, stop=stop) as connection:
        while not stop.requested:
            before = bidder.turn
            due = desk.handle(connection.receive(3600))
            if bidder.turn is not before:
                save_state(path, SavedState(agent=agent.state, turn=bidder.turn))
            desk.publish(connection, due)
