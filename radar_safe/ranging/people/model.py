"""The fitted model of the people finder: two small networks, in NumPy, and their weights file."""

from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from radar_safe.ranging.people.evidence import COLUMNS
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.tones.weights_file import load_arrays, save_weights, shipped_path

METHOD = "people"


@dataclass(frozen=True)
class Network:
    """One hidden layer. An input that is not known, a NaN, counts as its usual value."""

    usual: np.ndarray  # (input,): the median over the people that it was first fitted to
    scale: np.ndarray  # (input,)
    hidden: np.ndarray  # (input + 1, unit), with the bias last
    output: np.ndarray  # (unit + 1, output), likewise

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        """`(..., input)` to `(..., output)`."""
        return self.units(self.standardise(inputs)) @ self.output[:-1] + self.output[-1]

    def standardise(self, inputs: np.ndarray) -> np.ndarray:
        return np.nan_to_num((inputs - self.usual) / self.scale)

    def units(self, standard: np.ndarray) -> np.ndarray:
        return np.maximum(standard @ self.hidden[:-1] + self.hidden[-1], 0)


@dataclass(frozen=True)
class PeopleModel:
    decision: Network  # from a body's evidence to the log-odds that it is a person
    torso: Network  # from its outline to the torso's offset and the logarithm of that's standard deviation

    def save(self, path: PathLike, origin: dict[str, Any]) -> None:
        arrays = {f"{part}.{name}": value for part, net in vars(self).items() for name, value in vars(net).items()}
        save_weights(path, METHOD, {name: value.astype(np.float32) for name, value in arrays.items()}, origin)


def read_model(path: PathLike | None = None) -> PeopleModel:
    """The shipped model, unless `path` is given."""
    path = Path(path or shipped_path(METHOD))
    return _read(path, path.stat().st_mtime_ns if path.exists() else 0)


@lru_cache(maxsize=2)
def _read(path: Path, _modified_ns: int) -> PeopleModel:
    arrays, _ = load_arrays(METHOD, path)
    try:
        model = PeopleModel(*(_network(arrays, part.name) for part in fields(PeopleModel)))
        model.decision(np.zeros(len(COLUMNS)))
        model.torso(model.torso.usual)
    except (KeyError, ValueError) as error:
        raise RadarSafeError(path, "does not hold the arrays of a people model", "Train it again") from error
    return model


def _network(arrays: dict[str, np.ndarray], part: str) -> Network:
    return Network(*(arrays[f"{part}.{each.name}"] for each in fields(Network)))


def probability(log_odds: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(log_odds / 2)) / 2
