"""Fitting the people finder's decision to a dataset's training split. The test split is never opened."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from radar_safe import __version__
from radar_safe.dataset.file import Scenario, open_dataset
from radar_safe.evaluation.seen import seen_record
from radar_safe.lidar.corrections import DOUBTFUL_BELOW
from radar_safe.ranging.people.bodies import CLOSEST_M, DEPTH_M, Bodies
from radar_safe.ranging.people.evidence import COLUMNS
from radar_safe.ranging.people.finder import Survey, is_listed, survey
from radar_safe.ranging.people.model import METHOD, Network, probability, read_model
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import check_output
from radar_safe.support.tasks import Progress
from radar_safe.support.thinning import spread
from radar_safe.support.threads import one_thread
from radar_safe.tones.weights_file import WEIGHTS, read_header, shipped_path
from radar_safe.training.people_fit import fit_network, log_loss, monotone_signs

MOST_FRAMES = 600  # of the whole dataset, which take about a minute
FOLDS = 5
STIFFNESS = 3.0  # how firmly the fit holds to its start; the best for 30 scenarios in simulated rooms
STEPS = 150
DOUBTFUL_WEIGHT = 0.25
INDEPENDENT_FRAMES = 3  # a scenario's frames show the same few poses, so together they count as at most this many
LEAST_GAIN = 0.1  # of the errors; with so few scenarios, a smaller fall may be chance
MIDDLE_M = 0.08  # a body's middle lies about this far behind the torso's near surface


@dataclass(frozen=True)
class Examples:
    """Bodies to learn from. The first axis of every array is the body."""

    evidence: np.ndarray
    is_person: np.ndarray
    weight: np.ndarray

    @classmethod
    def joined(cls, parts: list["Examples"]) -> "Examples":
        empty = cls(np.empty((0, len(COLUMNS))), np.empty(0, bool), np.empty(0))
        return cls(*(np.concatenate([getattr(part, each.name) for part in (empty, *parts)]) for each in fields(cls)))


@dataclass(frozen=True)
class _Labelled:
    """What one scenario gives."""

    capture: str
    examples: Examples
    people: int  # in all the frames that were used


@one_thread()
def train_people(
    out: PathLike, dataset: PathLike, weights: PathLike | None = None, seed: int = 0, progress: Progress | None = None
) -> pd.DataFrame:
    """Write the fitted model, and give the shares missed and false before and after, on held-out scenarios.

    Each scenario is scored by a fit to the other folds. The file then holds a fit to all of them.
    """
    check_output(out, WEIGHTS, [dataset, weights])
    start, scenarios = read_model(weights), _training_split(dataset)
    labelled = []
    for scenario in scenarios:
        labelled.append(_label(scenario, MOST_FRAMES // len(scenarios)))
        if progress:
            progress(len(labelled), len(scenarios))

    captures = np.random.default_rng(seed).permutation(sorted({each.capture for each in labelled}))
    before, after = [], []
    for held in np.array_split(captures, min(FOLDS, len(captures))):  # copies of a capture stay together
        fitted = _fit(start.decision, [each for each in labelled if each.capture not in held])
        before += [_errors(start.decision, each) for each in labelled if each.capture in held]
        after += [_errors(fitted, each) for each in labelled if each.capture in held]
    people = sum(each.people for each in labelled)
    table = pd.DataFrame([_rates("before", before, people), _rates("after", after, people)])

    started_from = Path(weights or shipped_path(METHOD))
    origin = {
        "seed": seed,
        "data": f"{len(scenarios)} training scenarios of {Path(dataset).name}",
        "started_from": {"file": started_from.name} | read_header(started_from)[1],
        "validated_on": "each of them, by a fit to the other folds",
        **seen_record(scenarios, []),
        "validation": {name: round(float(table[name].iloc[-1]), 4) for name in ("missed", "false")},
        "radar_safe": __version__,
    }
    replace(start, decision=_fit(start.decision, labelled)).save(out, origin)
    return table.assign(people=people, scenarios=len(scenarios))


def verdict(table: pd.DataFrame) -> str:
    """The result of `train_people`, in words."""
    before, after = (row for _, row in table.iterrows())
    lines = [f"On {before['people']} labels in {before['scenarios']} scenarios, each held out in its turn:"]
    lines += [f"  {row['model']:<6}  missed {row['missed']:6.1%}  false {row['false']:6.1%}" for row in (before, after)]
    if after["missed"] + after["false"] >= (1 - LEAST_GAIN) * (before["missed"] + before["false"]):
        lines.append("Training has not helped. Keep the model that it started from, or add scenarios and check labels.")
    return "\n".join(lines)


def match_people(seen: Survey, range_m: np.ndarray, left_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the bodies that are people, and of those people. `left_m` may be NaN; then range alone counts.

    Where two bodies lie near one person, such as the trunk and an arm, the stronger is favoured.
    """
    bodies = seen.bodies
    misfit = _misfit(bodies, range_m, left_m, seen.contrast.detector.matched.grid.waveform.range_bin_m)
    cost = misfit - np.log10(bodies.parts @ seen.echoes.alive)[:, None] / 2
    body, person = linear_sum_assignment(np.where(misfit < 1, cost, 1e3))
    is_near = misfit[body, person] < 1
    return body[is_near], person[is_near]


def _misfit(bodies: Bodies, range_m: np.ndarray, left_m: np.ndarray, range_bin_m: float) -> np.ndarray:
    """`(body, person)`, which is 1 at the edge of where a person's body can be."""
    along = (bodies.range_m[:, None] - range_m - MIDDLE_M) / max(1.3 * DEPTH_M, range_bin_m)
    across = (bodies.sine[:, None] * range_m - left_m) / CLOSEST_M
    return np.hypot(np.where(np.isnan(across), 1.5, 1) * along, np.nan_to_num(across))


def _training_split(dataset: PathLike) -> list[Scenario]:
    scenarios = [each for each in open_dataset(dataset).select("train") if each.truth == "people"]
    if not any(scenario.most_labels for scenario in scenarios):
        cause = "has no labelled people in its training split, so the model would learn to find nobody"
        remedy = "Build it with --truth people, and check the labels with `radar-safe view`"
        raise RadarSafeError(dataset, cause, remedy)
    if len({scenario.content_id for scenario in scenarios}) < 2:
        cause = "has only one capture in its training split, so none can be held out to check the fit"
        raise RadarSafeError(dataset, cause, "Add more scenarios; about 30 serve well")
    return scenarios


def _label(scenario: Scenario, most_frames: int) -> _Labelled:
    options = replace(scenario.range_options(), people=True, moving=scenario.moving)
    source, parts, people = scenario.source(), [], 0
    rows = spread(scenario.frame_count, most_frames)
    for row in rows:
        seen, labels = survey(source, scenario.source_index(row), options), scenario.labels(row)
        body, label = match_people(seen, labels["range_m"], labels["y_m"])
        weight = np.full(len(seen.bodies), min(INDEPENDENT_FRAMES / len(rows), 1.0))
        weight[body] *= np.where(labels["confidence"][label] < DOUBTFUL_BELOW, DOUBTFUL_WEIGHT, 1)
        parts.append(Examples(seen.evidence, np.isin(np.arange(len(weight)), body), weight))
        people += len(labels)
    return _Labelled(scenario.content_id, Examples.joined(parts), people)


def _fit(start: Network, labelled: list[_Labelled]) -> Network:
    examples = Examples.joined([each.examples for each in labelled])
    if not len(examples.weight):
        return start
    loss = log_loss(examples.is_person)
    return fit_network(start, examples.evidence, examples.weight, loss, STIFFNESS, STEPS, start, monotone_signs(start))


def _errors(decision: Network, labelled: _Labelled) -> tuple[int, int]:
    """How many people are listed, and how many other bodies."""
    evidence, is_person = labelled.examples.evidence, labelled.examples.is_person
    listed = is_listed(probability(decision(evidence)[:, 0]), evidence)
    return int(np.sum(listed & is_person)), int(np.sum(listed & ~is_person))


def _rates(name: str, counts: list[tuple[int, int]], people: int) -> dict[str, str | float]:
    found, false = np.sum(counts, axis=0).tolist()
    return {"model": name, "missed": 1 - found / max(people, 1), "false": false / max(found + false, 1)}
