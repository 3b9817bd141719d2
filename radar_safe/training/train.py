"""Training SAFE from simulation, or fine-tuning any learned method or the people finder on a dataset."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from radar_safe import __version__
from radar_safe.evaluation.seen import seen_record
from radar_safe.ranging.people.model import METHOD as PEOPLE
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import check_output
from radar_safe.support.resume import resume_folder
from radar_safe.support.tasks import Progress
from radar_safe.support.threads import one_thread
from radar_safe.tones.baselines.learned import read_network
from radar_safe.tones.safe.model import SafeModel, read_model
from radar_safe.tones.weights_file import SENSITIVITY, WEIGHTS, device, read_header, save_weights, shipped_path
from radar_safe.training import swin, validation
from radar_safe.training.examples import mixed_batch, paper_batch
from radar_safe.training.loop import Draw, Loop, Stage, Trainer
from radar_safe.training.people import train_people
from radar_safe.training.recorded import RecordedExamples

RECIPES = {
    # The paper's 100 and 50 epochs of 2,520 signals, but with fresh signals in every batch.
    "safe-paper": [Stage("tfinet", 25_200, 10, 1e-3), Stage("senet", 1_970, 64, 1e-3)],
    "safe": [Stage("tfinet", 20_000, 18, 4e-3), Stage("senet", 1_500, 18, 5e-3)],
}
FINE_TUNING = {
    # A dataset has no true SNRs, so SENet stays as it is.
    **dict.fromkeys(RECIPES, (Stage("tfinet", 1_500, 8, 1e-3, settle_from=0),)),
    **dict.fromkeys(("swinfreq", "cvswinfreq"), (swin.FINE_TUNING,)),
}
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
    """Train SAFE from simulation, or fine-tune a learned method on a dataset's training split.

    A stopped run resumes from `out` + ".checkpoint". The weights record which scenarios they have seen.
    Fine-tuning ends by choosing the threshold at which the validation scenarios give as many rows as they have labels.

    Args:
        out: the weights file to write.
        method: "safe" or "safe-paper"; with a dataset, also "swinfreq", "cvswinfreq" or "people", the people finder.
        dataset: the file that `build_dataset` wrote. Without one, the signals are simulated.
        weights: the weights to start from; by default the shipped ones with a dataset, and random ones without.
        steps: the number of batches, in place of the recipe's. From simulation they are TFINet's, and scale SENet's.
        seed: chooses the batches, the validation scenarios and any random weights.
        progress: called with the steps done and their total.
        validated: called with each row of the result when it is measured.

    Returns:
        The validation figures, with one row for each time that they were measured. After fine-tuning, the last row
        is at the chosen threshold, and gives its `sensitivity`. For "people", the shares `missed` and `false` on
        held-out scenarios, before and after.
    """
    if method == PEOPLE:
        if dataset is None or steps is not None:
            cause = "the people finder learns from a dataset, in a fixed number of steps"
            raise RadarSafeError("method", cause, "Give --dataset, and leave out --steps")
        return train_people(out, dataset, weights, seed, progress)
    stages, checkpoint = _stages(method, dataset is not None, steps), Path(f"{out}.checkpoint")
    for path in (out, checkpoint):
        check_output(path, WEIGHTS, [dataset, weights])
    start = weights or (shipped_path(method) if dataset else None)
    recipe: dict[str, Any] = {"seed": seed, "stages": [vars(stage) for stage in stages], "data": "simulated"}
    if start:
        recipe["started_from"] = {"file": Path(start).name} | read_header(start)[1]
    check_rng, check_size = np.random.default_rng([seed, 0, 1]), min(_VALIDATION_SIGNALS, 10 + stages[0].steps)
    trainer: Loop
    if dataset is None:
        model = read_model(method, start) if start else _new_model(method, seed)
        trainer = Trainer(model, stages, mixed_batch if method == "safe" else paper_batch, seed)
        check_set = validation.low_snr_examples(check_rng, check_size)
    else:
        recorded = RecordedExamples(dataset, seed)
        trainer = _fine_tuner(method, start or shipped_path(method), stages, recorded.batch, seed)
        check_set = recorded.check_set(check_rng, check_size)
        recipe["data"] = f"{len(recorded.training)} training scenarios of {Path(dataset).name}"
        recipe["validated_on"] = f"{len(recorded.validation)} held-out ones" if recorded.validation else "the same"
        recipe |= seen_record(recorded.training, recorded.validation)

    history: list[dict[str, float]] = []

    def validate(loss: float, **threshold: float) -> None:
        rng = np.random.default_rng([seed, 0, 2])
        if method == "safe-paper" and dataset is None:
            model.cfar_factor.fill_(validation.cfar_factor_on_noise(model, rng, 1 + check_size // 5))
        rates = validation.detection_figures(trainer.estimator(), check_set, **threshold)
        history.append({"step": trainer.done, "loss": loss} | rates | threshold)
        if dataset is None and trainer.done > stages[0].steps:
            history[-1]["senet_error_db"] = validation.senet_error_db(model, rng, check_size // 2)
        if validated:
            validated(history[-1])

    with resume_folder(Path(out)):  # for its lock: two runs would share one checkpoint
        if checkpoint.exists() and checkpoint.stat().st_size:
            trainer.resume(checkpoint, recipe)
        trainer.save(checkpoint, recipe)  # an output that cannot be written fails now, not after the training
        if start or trainer.done:
            validate(np.nan)
        _run(trainer, lambda: trainer.save(checkpoint, recipe), validate, progress)
        threshold = {}
        if dataset:
            threshold[SENSITIVITY] = validation.break_even_sensitivity(trainer.estimator(), check_set)
            validate(history[-1]["loss"], **threshold)
        figures = {name: round(value, 4) for name, value in history[-1].items() if np.isfinite(value)}
        origin = (
            recipe | threshold | {"validation": figures, "radar_safe": __version__, "torch": str(torch.__version__)}
        )
        save_weights(out, method, trainer.network.state_dict(), origin)
        checkpoint.unlink()
    return pd.DataFrame(history)


def _fine_tuner(method: str, start: PathLike, stages: list[Stage], draw: Draw, seed: int) -> Loop:
    if method not in RECIPES:
        return swin.SwinTuner(method, read_network(method, start), stages, draw, seed)
    model = read_model(method, start)
    model.tfinet.room.requires_grad_()
    return Trainer(model, stages, draw, seed)


def _run(trainer: Loop, save: Callable[[], None], validate: Callable[[float], None], progress: Progress | None) -> None:
    total, losses, saved_at = len(trainer.plan), [], time.monotonic()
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


def _new_model(method: str, seed: int) -> SafeModel:
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        return SafeModel(method).to(device())
