"""A home's saved state: its beliefs, its charge and the bid that it has outstanding."""

import json
import logging
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from prosumer_client.agent import AgentState
from shared.bidder import Turn
from shared.errors import InputError, describe
from shared.files import write_atomically

log = logging.getLogger(__name__)

FORMAT = 1


class SavedState(BaseModel):
    format: Literal[1] = 1
    agent: AgentState
    turn: Turn | None = None


def save_state(path: Path, state: SavedState) -> None:
    write_atomically(path, state.model_dump_json().encode())


def load_state(path: Path) -> SavedState | None:
    """None if there is no state yet. A corrupt file is set aside, and the home learns afresh."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        return SavedState.model_validate_json(content)
    except ValidationError as error:
        if _format_of(content) > FORMAT:
            raise InputError(f"{path}: written by a newer release; upgrade the client") from None
        count = len(list(path.parent.glob("*.corrupt-*")))
        aside = path.rename(path.with_name(f"{path.name}.corrupt-{count + 1}"))
        log.warning("set a corrupt state file aside", extra={"file": str(aside), "cause": describe(error)})
        return None


def _format_of(content: bytes) -> int:
    try:
        return int(json.loads(content)["format"])
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return 0
