"""The recipes of the tone estimators and the optimiser's loop, with checkpoints that hold no pickles."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from radar_safe.ranging.people.model import METHOD as PEOPLE
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.support.tasks import Progress
from radar_safe.tones.baselines.learned import estimate, read_network
from radar_safe.tones.baselines.swin import SwinFreq
from radar_safe.tones.methods import estimate_each
from radar_safe.tones.safe.model import SafeModel, read_model
from radar_safe.tones.weights_file import device, load_weights, read_header, save_weights
from radar_safe.training.examples import Example
from radar_safe.training.losses import senet_loss, swin_loss, tfinet_loss
from radar_safe.training.validation import Estimator

Draw = Callable[[np.random.Generator, int], list[Example]]
_LOSSES: dict[str, Callable[..., Tensor]] = {"tfinet": tfinet_loss, "senet": senet_loss, "swin": swin_loss}
_CHECKPOINT_S = 30
_VALIDATIONS = 10
# Factors on the learning rate.
_ROOM_RATE_FACTOR = 30  # each cell of TFINet's room table is touched by few tones
TRANSFORM_RATE_FACTOR = 0.05  # SwinFreq's first layer starts at a good answer, and is too large for so few signals


@dataclass(frozen=True)
class Stage:
    network: str  # "tfinet", "senet" or "swin"
    steps: int
    batch_size: int
    learning_rate: float
    settle_from: float = 0.6  # the share of the steps after which batch norm keeps its statistics


RECIPES = {
    # The paper's 100 and 50 epochs of 2,520 signals, but with fresh signals in every batch.
    "safe-paper": [Stage("tfinet", 25_200, 10, 1e-3), Stage("senet", 1_970, 64, 1e-3)],
    "safe": [Stage("tfinet", 20_000, 18, 4e-3), Stage("senet", 1_500, 18, 5e-3)],
}
FINE_TUNING = {
    # A dataset has no true SNRs, so SENet stays as it is.
    **dict.fromkeys(RECIPES, (Stage("tfinet", 1_500, 8, 1e-3, settle_from=0),)),
    # At TI's default chirp each signal is cut into three pieces, so a batch holds twelve.
    **dict.fromkeys(("swinfreq", "cvswinfreq"), (Stage("swin", 1_500, 4, 2e-3, settle_from=0),)),
}


class Trainer:
    """Trains the stages in turn. Each step draws from its own seed, so a resumed run equals an unbroken one."""

    def __init__(self, method: str, model: SafeModel | SwinFreq, stages: list[Stage], draw: Draw, seed: int) -> None:
        self.method, self.model, self.draw, self.seed = method, model.eval(), draw, seed
        self.plan = [(stage, step) for stage in stages for step in range(stage.steps)]
        self.done = 0
        if isinstance(model, SafeModel):
            special, self.rate_factors = model.tfinet.room, [1.0, _ROOM_RATE_FACTOR]
        else:
            special, self.rate_factors = model.transform.value, [1.0, TRANSFORM_RATE_FACTOR]
        others = [value for value in model.parameters() if value is not special]
        self.optimiser = torch.optim.AdamW([{"params": others}, {"params": [special]}], fused=True)

    def loss(self, stage: Stage, examples: list[Example]) -> Tensor:
        """An ablation overrides this."""
        return _LOSSES[stage.network](self.model, examples)

    def estimator(self) -> Estimator:
        """The method, with the network as it stands."""
        if isinstance(self.model, SafeModel):
            return partial(estimate_each, method=self.method, model=self.model.folded())
        return partial(estimate, self.model, count=None)

    def steps(self) -> Iterator[float]:
        """Take the remaining steps, yielding each one's loss."""
        for stage, step in self.plan[self.done :]:
            share = step / stage.steps
            rate = stage.learning_rate * min(1, 0.05 + 30 * share) * (1 + math.cos(math.pi * share)) / 2
            for group, factor in zip(self.optimiser.param_groups, self.rate_factors, strict=True):
                group["lr"] = rate * factor
            if isinstance(self.model, SafeModel):
                _set_batch_norm(self.model, step, adapts=stage.network == "tfinet" and share < stage.settle_from)
            loss = self.loss(stage, self.draw(np.random.default_rng([self.seed, self.done]), stage.batch_size))
            self.optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(self.model.parameters(), 1.0)
            self.optimiser.step()
            self.done += 1
            yield loss.item()

    def run(
        self, checkpoint: Path, recipe: dict[str, Any], validate: Callable[[float], None], progress: Progress | None
    ) -> None:
        """Take the remaining steps. Now and then, save them and call `validate` with the recent mean loss."""
        total, losses, saved_at = len(self.plan), [], time.monotonic()
        for loss in self.steps():
            losses.append(loss)
            due = self.done % max(total // _VALIDATIONS, 100) == 0 or self.done == total
            if due or time.monotonic() > saved_at + _CHECKPOINT_S:
                self.save(checkpoint, recipe)
                saved_at = time.monotonic()
            if due:
                validate(float(np.mean(losses[-200:])))
            if progress:
                progress(self.done, total)

    def save(self, path: Path, recipe: dict[str, Any]) -> None:
        tensors = {f"model/{name}": value for name, value in self.model.state_dict().items()}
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
        self.model.load_state_dict(weights)
        self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": state})
        self.done = origin["steps_done"]


def plan_stages(method: str, fine_tuning: bool, steps: int | None) -> list[Stage]:
    if method not in FINE_TUNING:
        raise RadarSafeError("method", f"{method!r} cannot be trained", f"Choose {', '.join(FINE_TUNING)} or {PEOPLE}")
    if method not in RECIPES and not fine_tuning:
        remedy = "Give --dataset, or rebuild its shipped weights with tools/train_weights.py"
        raise RadarSafeError("method", f"{method!r} can only be fine-tuned here", remedy)
    if steps is not None and steps < 1:
        raise RadarSafeError("steps", f"is {steps}", "Give 1 or more")
    stages = FINE_TUNING[method] if fine_tuning else RECIPES[method]
    share = 1 if steps is None else steps / stages[0].steps
    return [replace(stage, steps=max(1, round(stage.steps * share))) for stage in stages]


def safe_model(method: str, start: PathLike | None, seed: int) -> SafeModel:
    """The model that is stored at `start`, or else a random one."""
    if start:
        return read_model(method, start)
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        return SafeModel(method).to(device())


def tunable_model(method: str, start: PathLike) -> SafeModel | SwinFreq:
    """The model that is stored at `start`. In fine-tuning, SAFE also learns where the room's own echoes lie."""
    if method not in RECIPES:
        return read_network(method, start)
    model = read_model(method, start)
    model.tfinet.room.requires_grad_()
    return model


def _set_batch_norm(model: SafeModel, step: int, *, adapts: bool) -> None:
    model.tfinet.train(adapts)
    for module in model.modules():
        if isinstance(module, nn.BatchNorm2d):  # a long memory, since batches differ in kind
            module.momentum = max(0.01, 1 / (step + 1))
