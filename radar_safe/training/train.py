"""Training SAFE from simulation, or fine-tuning any learned method or the people finder on a dataset."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from radar_safe import __version__
from radar_safe.evaluation.seen import seen_record
from radar_safe.ranging.people.model import METHOD as PEOPLE
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import check_output
from radar_safe.support.resume import resume_folder
from radar_safe.support.tasks import Progress
from radar_safe.support.threads import one_thread
from radar_safe.tones.weights_file import SENSITIVITY, WEIGHTS, read_header, save_weights, shipped_path
from radar_safe.training.examples import mixed_batch, paper_batch
from radar_safe.training.people import train_people
from radar_safe.training.recorded import RecordedExamples

_VALIDATION_SIGNALS = 330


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
    import torch  # only now, as the people finder does not need it

    from radar_safe.training import loop, validation

    stages, checkpoint = loop.plan_stages(method, dataset is not None, steps), Path(f"{out}.checkpoint")
    for path in (out, checkpoint):
        check_output(path, WEIGHTS, [dataset, weights])
    start = weights or (shipped_path(method) if dataset else None)
    recipe: dict[str, Any] = {"seed": seed, "stages": [vars(stage) for stage in stages], "data": "simulated"}
    if start:
        recipe["started_from"] = {"file": Path(start).name} | read_header(start)[1]
    check_rng, check_size = np.random.default_rng([seed, 0, 1]), min(_VALIDATION_SIGNALS, 10 + stages[0].steps)
    if dataset is None:
        model = loop.safe_model(method, start, seed)
        trainer = loop.Trainer(method, model, stages, mixed_batch if method == "safe" else paper_batch, seed)
        check_set = validation.low_snr_examples(check_rng, check_size)
    else:
        recorded = RecordedExamples(dataset, seed)
        tuned = loop.tunable_model(method, weights or shipped_path(method))
        trainer = loop.Trainer(method, tuned, stages, recorded.batch, seed)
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

    with one_thread(), resume_folder(Path(out)):  # the folder's lock keeps two runs from sharing one checkpoint
        if checkpoint.exists() and checkpoint.stat().st_size:
            trainer.resume(checkpoint, recipe)
        trainer.save(checkpoint, recipe)  # an output that cannot be written fails now, not after the training
        if start or trainer.done:
            validate(np.nan)
        trainer.run(checkpoint, recipe, validate, progress)
        threshold = {}
        if dataset:
            threshold[SENSITIVITY] = validation.break_even_sensitivity(trainer.estimator(), check_set)
            validate(history[-1]["loss"], **threshold)
        figures = {name: round(value, 4) for name, value in history[-1].items() if np.isfinite(value)}
        versions = {"radar_safe": __version__, "torch": str(torch.__version__)}
        origin = recipe | threshold | {"validation": figures} | versions
        save_weights(out, method, trainer.model.state_dict(), origin)
        checkpoint.unlink()
    return pd.DataFrame(history)
