"""The optimiser's loop over one network, with checkpoints that hold no pickles."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from radar_safe.support.errors import RadarSafeError
from radar_safe.tones.safe.model import SafeModel
from radar_safe.tones.weights_file import load_weights, save_weights
from radar_safe.training.examples import Example
from radar_safe.training.losses import Batch, senet_loss, tfinet_loss

Draw = Callable[[np.random.Generator, int], list[Example]]
_ROOM_RATE_FACTOR = 30  # each cell of the room table is touched by few tones


@dataclass(frozen=True)
class Stage:
    network: str  # "tfinet" or "senet"
    steps: int
    batch_size: int
    learning_rate: float
    settle_from: float = 0.6  # the share of the steps after which batch norm keeps its statistics


class Trainer:
    """Trains the stages in turn. Each step draws from its own seed, so a resumed run equals an unbroken one."""

    def __init__(
        self, model: SafeModel, stages: list[Stage], draw: Draw, seed: int, without: frozenset[str] = frozenset()
    ) -> None:
        self.model, self.draw, self.seed, self.without = model, draw, seed, without
        self.plan = [(stage, step) for stage in stages for step in range(stage.steps)]
        self.done = 0
        others = [value for value in model.parameters() if value is not model.tfinet.room]
        self.optimiser = torch.optim.AdamW([{"params": others}, {"params": [model.tfinet.room]}], fused=True)

    def steps(self) -> Iterator[tuple[Stage, float]]:
        """Take the remaining steps, yielding each one's stage and loss."""
        for stage, step in self.plan[self.done :]:
            share = step / stage.steps
            self.model.eval()
            self.model.tfinet.train(stage.network == "tfinet" and share < stage.settle_from)
            for module in self.model.modules():
                if isinstance(module, nn.BatchNorm2d):  # a long memory, since batches differ in kind
                    module.momentum = max(0.01, 1 / (step + 1))
            rate = stage.learning_rate * min(1, 0.05 + 30 * share) * (1 + math.cos(math.pi * share)) / 2
            for group, factor in zip(self.optimiser.param_groups, (1, _ROOM_RATE_FACTOR), strict=True):
                group["lr"] = rate * factor
            examples = self.draw(np.random.default_rng([self.seed, self.done]), stage.batch_size)
            batch = Batch.of(examples, self.model.method, self.without)
            loss = (tfinet_loss if stage.network == "tfinet" else senet_loss)(self.model, batch)
            self.optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(self.model.parameters(), 1.0)
            self.optimiser.step()
            self.done += 1
            yield stage, loss.item()

    def save(self, path: Path, recipe: dict[str, Any]) -> None:
        tensors = {f"model/{name}": value for name, value in self.model.state_dict().items()}
        for index, state in self.optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{index}/{name}": value for name, value in state.items()}
        save_weights(path, self.model.method, tensors, {"recipe": recipe, "steps_done": self.done})

    def resume(self, path: Path, recipe: dict[str, Any]) -> None:
        tensors, origin = load_weights(self.model.method, path)
        if origin.get("recipe") != recipe:
            remedy = "Repeat the earlier options to resume, or delete this file to start again"
            raise RadarSafeError(path, "is the checkpoint of a run with other settings", remedy)
        weights: dict[str, Tensor] = {}
        state: dict[int, dict[str, Tensor]] = {}
        for key, value in tensors.items():
            *owner, name = key.split("/")
            (weights if owner == ["model"] else state.setdefault(int(owner[1]), {}))[name] = value
        self.model.load_state_dict(weights)
        self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": state})
        self.done = origin["steps_done"]
