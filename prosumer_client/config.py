"""The one file that a home's device needs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

from pydantic import Field

from prosumer_client.devices.simulated import SimulatedSettings
from prosumer_client.home import Home
from shared.files import write_atomically
from shared.mqtt import BrokerSettings, split_address
from shared.settings import RelativePath, read_toml, to_toml, validate
from shared.topics import ID_PATTERN


class Config(Home):
    format: Literal[1] = 1
    id: str = Field(pattern=ID_PATTERN)
    bus: int
    seed: int = 0
    state_file: RelativePath | None = None
    broker: BrokerSettings = BrokerSettings()
    device: SimulatedSettings = SimulatedSettings()

    @property
    def state_path(self) -> Path:
        return self.state_file or Path(f"{self.id}.state.json").absolute()

    def with_addresses(self, addresses: Sequence[str]) -> Self:
        """With these broker addresses in place of its own, if any are given."""
        if not addresses:
            return self
        for address in addresses:
            split_address(address)
        return self.model_copy(update={"broker": self.broker.model_copy(update={"addresses": (*addresses,)})})


def read_config(path: Path) -> Config:
    """Unless the file says otherwise, the state lies beside it."""
    table = {"state_file": f"{path.stem}.state.json", **read_toml(path)}
    return validate(Config, table, source=str(path), folder=path.parent)


def write_config(path: Path, config: Config) -> None:
    """Write a file that only its owner can read, since it holds the broker password."""
    table = {"format": config.format, **config.model_dump(exclude={"device": {"weather"}})}
    if weather := config.device.weather.model_dump(exclude_defaults=True):
        table["device"]["weather"] = weather
    if config.broker.password is not None:
        table["broker"]["password"] = config.broker.password.get_secret_value()
    write_atomically(path, to_toml(table).encode())
