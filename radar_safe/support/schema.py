"""Checked reading of JSON and TOML, with failures turned into our own error."""

import json
import tomllib
from typing import Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike

LOWER = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)  # for typed words


class Model(BaseModel):
    """Built on first use, so that a run pays only for the formats it meets."""

    model_config = ConfigDict(defer_build=True, allow_inf_nan=False)


M = TypeVar("M", bound=Model)


def validate(model: type[M], content: object, source: PathLike, remedy: str) -> M:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        faults = [_fault(fault) for fault in error.errors()[:4]]
        raise RadarSafeError(source, "; ".join(faults), remedy) from error


def _fault(fault: Any) -> str:
    key = ".".join(map(str, fault["loc"]))[:120] or "the content"
    known = {"missing": "is missing", "extra_forbidden": "is not a known key", "model_type": "is not a table of keys"}
    return f"{key} {known.get(fault['type'], 'is wrong (' + fault['msg'].lower() + ')')}"


def _lower_keys(table: dict[str, Any], path: PathLike) -> dict[str, Any]:
    lowered = {key.lower(): _lower_keys(item, path) if isinstance(item, dict) else item for key, item in table.items()}
    if len(lowered) < len(table):
        raise RadarSafeError(path, "has a key twice, in different letter case", "Remove one of the two")
    return lowered


def parse_toml(text: str, source: PathLike, remedy: str) -> dict[str, Any]:
    """The content, with all keys in lower case."""
    try:
        return _lower_keys(tomllib.loads(text), source)
    except RadarSafeError:
        raise
    except (ValueError, RecursionError) as error:
        raise RadarSafeError(source, f"is not valid TOML ({error})", remedy) from error


def parse_json(text: str, source: PathLike, remedy: str) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RadarSafeError(source, f"is not valid JSON ({error})", remedy) from error
    if not isinstance(content, dict):
        raise RadarSafeError(source, "holds no JSON object", remedy)
    return content
