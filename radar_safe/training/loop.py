"""The optimiser's loop over one network, with checkpoints that hold no pickles."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from radar_safe.support.errors import RadarSafeError
from radar_safe.tones.methods import estimate_each
from radar_safe.tones.safe.model import SafeModel
from radar_safe.tones.weights_file import load_weights, read_header, save_weights
from radar_safe.training.examples import Example
from radar_safe.training.losses import Batch, senet_loss, tfinet_loss
from radar_safe.training.validation import Estimator

Draw = Callable[[np.random.Generator, int], list[Example]]
_ROOM_RATE_FACTOR = 30  # each cell of the room table is touched by few tones


@dataclass(frozen=True)
class Stage:
    network: str  # "tfinet", "senet" or "swin"
    steps: int
    batch_size: int
    learning_rate: float
    settle_from: float = 0.6  # the share of the steps after which batch norm keeps its statistics


class Loop(ABC):
    """Trains the stages in turn. Each step draws from its own seed, so a resumed run equals an unbroken one."""

    def __init__(
        self, method: str, network: nn.Module, apart: tuple[Tensor, float], stages: list[Stage], draw: Draw, seed: int
    ) -> None:
        """`apart` is one parameter, and the factor by which its rate differs from the others'."""
        self.method, self.network, self.draw, self.seed = method, network, draw, seed
        self.plan = [(stage, step) for stage in stages for step in range(stage.steps)]
        self.done = 0
        parameter, factor = apart
        others = [value for value in network.parameters() if value is not parameter]
        groups: list[dict[str, Any]] = [{"params": others}, {"params": [parameter]}]
        self.optimiser = torch.optim.AdamW(groups, fused=True)
        self.rate_factors = (1, factor)

    @abstractmethod
    def loss(self, stage: Stage, step: int, examples: list[Example]) -> Tensor: ...

    @abstractmethod
    def estimator(self) -> Estimator:
        """The method, with the network as it stands."""

    def steps(self) -> Iterator[tuple[Stage, float]]:
        """Take the remaining steps, yielding each one's stage and loss."""
        for stage, step in self.plan[self.done :]:
            share = step / stage.steps
            rate = stage.learning_rate * min(1, 0.05 + 30 * share) * (1 + math.cos(math.pi * share)) / 2
            for group, factor in zip(self.optimiser.param_groups, self.rate_factors, strict=True):
                group["lr"] = rate * factor
            loss = self.loss(stage, step, self.draw(np.random.default_rng([self.seed, self.done]), stage.batch_size))
            self.optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
            self.optimiser.step()
            self.done += 1
            yield stage, loss.item()

    def save(self, path: Path, recipe: dict[str, Any]) -> None:
        tensors = {f"model/{name}": value for name, value in self.network.state_dict().items()}
        for index, state in self.optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{index}/{name}": value for name, value in state.items()}
        save_weights(path, self.method, tensors, {"recipe": recipe, "steps_done": self.done})

    def resume(self, path: Path, recipe: dict[str, Any]) -> None:
        method, origin = read_header(path)
        if (method, origin.get("recipe")) != (self.method, recipe):
            remedy = "Repeat the earlier options to resume, or delete this file to start again"
            raise RadarSafeError(path, "is the checkpoint of a run with other settings", remedy)
        weights: dict[str, Tensor] = {}
        state: dict[int, dict[str, Tensor]] = {}
        for key, value in load_weights(method, path)[0].items():
            *owner, name = key.split("/")
            (weights if owner == ["model"] else state.setdefault(int(owner[1]), {}))[name] = value
        self.network.load_state_dict(weights)
        self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": state})
        self.done = origin["steps_done"]


class Trainer(Loop):
    """The loop for SAFE's networks. `without` names stages of the method to leave out, for ablations."""

    def __init__(
        self, model: SafeModel, stages: list[Stage], draw: Draw, seed: int, without: frozenset[str] = frozenset()
    ) -> None:
        super().__init__(model.method, model, (model.tfinet.room, _ROOM_RATE_FACTOR), stages, draw, seed)
        self.model, self.without = model, without

    def loss(self, stage: Stage, step: int, examples: list[Example]) -> Tensor:
        self.model.eval()
        self.model.tfinet.train(stage.network == "tfinet" and step / stage.steps < stage.settle_from)
        for module in self.model.modules():
            if isinstance(module, nn.BatchNorm2d):  # a long memory, since batches differ in kind
                module.momentum = max(0.01, 1 / (step + 1))
        batch = Batch.of(examples, self.method, self.without)
        return (tfinet_loss if stage.network == "tfinet" else senet_loss)(self.model, batch)

    def estimator(self) -> Estimator:
        return partial(estimate_each, method=self.method, model=self.model.folded())
