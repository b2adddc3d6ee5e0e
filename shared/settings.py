"""Validated TOML settings files: read them, and write them."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo

from shared.errors import InputError, describe
from shared.text import read_text

MAX_SETTINGS_BYTES = 4 * 2**20


class Settings(BaseModel):
    """A table of settings. An unknown key is an error, since it is most often a misspelt one."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, hide_input_in_errors=True
    )


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return (folder / path.expanduser()).absolute()


# A relative path counts from the file that names it.
RelativePath = Annotated[Path, AfterValidator(_beside_the_file)]
_Model = TypeVar("_Model", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, max_bytes=MAX_SETTINGS_BYTES))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None


def validate(model: type[_Model], table: Mapping[str, Any], *, source: str, folder: Path) -> _Model:
    try:
        return model.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        raise InputError(f"{source}: {describe(error)}") from None


def to_toml(table: Mapping[str, Any], header: str = "") -> str:
    """TOML for nested tables whose keys are plain names. None is left out."""
    tables = {name: value for name, value in table.items() if isinstance(value, Mapping)}
    lines = [
        f"{name} = {_toml_value(value)}\n"
        for name, value in table.items()
        if value is not None and name not in tables
    ]
    lines += [f"\n[{header}{name}]\n{to_toml(value, f'{header}{name}.')}" for name, value in tables.items()]
    return "".join(lines)


def _toml_value(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml_value, value))}]"
    if isinstance(value, float):
        return repr(float(value))
    # JSON's strings are TOML's too, except that TOML has no surrogate pairs and forbids a bare DEL.
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
