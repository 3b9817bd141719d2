"""Training SAFE from simulation, or fine-tuning it on a dataset."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from radar_safe import __version__
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import check_output
from radar_safe.support.tasks import Progress
from radar_safe.support.threads import one_thread
from radar_safe.tones.safe.model import SafeModel, read_model
from radar_safe.tones.weights_file import WEIGHTS, device, read_header, save_weights, shipped_path
from radar_safe.training import validation
from radar_safe.training.examples import mixed_batch, paper_batch
from radar_safe.training.loop import Draw, Stage, Trainer
from radar_safe.training.recorded import RecordedExamples

RECIPES = {
    # The paper's 100 and 50 epochs of 2,520 signals, but with fresh signals in every batch.
    "safe-paper": [Stage("tfinet", 25_200, 10, 1e-3), Stage("senet", 1_970, 64, 1e-3)],
    "safe": [Stage("tfinet", 20_000, 18, 4e-3), Stage("senet", 1_500, 18, 5e-3)],
}
# A dataset has no true SNRs, so SENet stays as it is.
FINE_TUNING = [Stage("tfinet", 1_500, 8, 1e-3, settle_from=0)]
_CHECKPOINT_S = 30
_VALIDATIONS = 10
_VALIDATION_SIGNALS = 330


@one_thread()
def train(
    out: PathLike,
    *,
    method: str = "safe",
    dataset: PathLike | None = None,
    weights: PathLike | None = None,
    steps: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    validated: Callable[[dict[str, float]], None] | None = None,
) -> pd.DataFrame:
    """Train TFINet and then SENet from simulation, or fine-tune TFINet on `dataset`'s training split; write `out`.

    Training starts from `weights` if given; fine-tuning otherwise from the shipped ones. `steps` is TFINet's number of
    batches. A stopped run resumes from `out` + ".checkpoint". Returns the validation figures, each row of which also
    goes to `validated` when it is measured.
    """
    stages = _stages(method, dataset is not None, steps)
    check_output(out, WEIGHTS, [dataset, weights])
    start = weights or (shipped_path(method) if dataset else None)
    model = read_model(method, start) if start else _new_model(method, seed)
    recipe: dict[str, Any] = {"seed": seed, "stages": [vars(stage) for stage in stages], "data": "simulated"}
    if start:
        recipe["started_from"] = {"file": Path(start).name} | read_header(start)[1]
    check_rng, check_size = np.random.default_rng([seed, 0, 1]), min(_VALIDATION_SIGNALS, 10 + stages[0].steps)
    draw: Draw = mixed_batch if method == "safe" else paper_batch
    if dataset is None:
        check_set = validation.low_snr_examples(check_rng, check_size)
    else:
        recorded = RecordedExamples(dataset, seed)
        draw, check_set = recorded.batch, recorded.check_set(check_rng, check_size)
        recipe["data"] = f"{len(recorded.training)} training scenarios of {Path(dataset).name}"
        recipe["validated_on"] = f"{len(recorded.validation)} held-out ones" if recorded.validation else "the same"
        model.tfinet.room.requires_grad_()

    history: list[dict[str, float]] = []

    def validate(loss: float) -> None:
        rng = np.random.default_rng([seed, 0, 2])
        if method == "safe-paper" and dataset is None:
            model.cfar_factor.fill_(validation.cfar_factor_on_noise(model, rng, 1 + check_size // 5))
        history.append({"step": trainer.done, "loss": loss} | validation.detection_figures(model, check_set))
        if dataset is None and trainer.done > stages[0].steps:
            history[-1]["senet_error_db"] = validation.senet_error_db(model, rng, check_size // 2)
        if validated:
            validated(history[-1])

    trainer, checkpoint = Trainer(model, stages, draw, seed), Path(f"{out}.checkpoint")
    if checkpoint.exists():
        trainer.resume(checkpoint, recipe)
    if start or trainer.done:
        validate(np.nan)
    _run(trainer, lambda: trainer.save(checkpoint, recipe), validate, progress)
    figures = {name: round(value, 4) for name, value in history[-1].items() if np.isfinite(value)}
    origin = recipe | {"validation": figures, "radar_safe": __version__, "torch": str(torch.__version__)}
    save_weights(out, method, model.state_dict(), origin)
    checkpoint.unlink()
    return pd.DataFrame(history)


def _run(
    trainer: Trainer,
    save: Callable[[], None],
    validate: Callable[[float], None],
    progress: Progress | None,
) -> None:
    total, losses, saved_at = len(trainer.plan), [], time.monotonic()
    save()  # an output that cannot be written fails now, not after the training
    for _, loss in trainer.steps():
        losses.append(loss)
        due = trainer.done % max(total // _VALIDATIONS, 100) == 0 or trainer.done == total
        if due or time.monotonic() > saved_at + _CHECKPOINT_S:
            save()
            saved_at = time.monotonic()
        if due:
            validate(float(np.mean(losses[-200:])))
        if progress:
            progress(trainer.done, total)


def _stages(method: str, fine_tuning: bool, steps: int | None) -> list[Stage]:
    if method not in RECIPES:
        raise RadarSafeError("method", f"{method!r} cannot be trained here", f"Choose {' or '.join(RECIPES)}")
    if steps is not None and steps < 1:
        raise RadarSafeError("steps", f"is {steps}", "Give 1 or more")
    stages = FINE_TUNING if fine_tuning else RECIPES[method]
    share = 1 if steps is None else steps / stages[0].steps
    return [replace(stage, steps=max(1, round(stage.steps * share))) for stage in stages]


def _new_model(method: str, seed: int) -> SafeModel:
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        return SafeModel(method).to(device())
