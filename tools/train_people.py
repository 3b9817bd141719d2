"""Rebuild the shipped people model from simulated recordings: python -m tools.train_people [--sites N] [--out FILE]."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from radar_safe.ranging.background import Background
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.bodies import CLOSEST_M, Bodies
from radar_safe.ranging.people.evidence import gather_evidence
from radar_safe.ranging.people.finder import Survey, survey
from radar_safe.ranging.people.model import Network
from radar_safe.ranging.people.restless import restless_power
from radar_safe.ranging.people.torso import measure_outlines
from radar_safe.simulation.solids import Solid
from radar_safe.training.people_examples import Examples, match_people
from radar_safe.training.people_fit import Loss, fit_network, log_loss, monotone_signs
from tools.people_recordings import Recording

DECISION_UNITS = (16, 8)  # those against a person, and those for one
TORSO_UNITS = 16
DECISION_STIFFNESS, TORSO_STIFFNESS = 10.0, 10.0
STEPS = 400
FREEDOM = 6


@dataclass(frozen=True)
class Case:
    """One recording with one choice of inputs."""

    kinds: frozenset[str]  # of the recording, and the inputs given
    people: int
    examples: Examples
    shapes: np.ndarray  # (person found, input): their outlines
    offsets: np.ndarray  # (person found,): their torsos, in the outlines' unit


def cases(recording: Recording, rng: np.random.Generator) -> Iterator[Case]:
    """With everything given, and with inputs left out at random."""
    yield from _cases(recording, {"background", "neighbours", "angles"})
    yield from _cases(recording, {"angles", "background" if rng.random() < 0.6 else "neighbours"})
    given = [{"background", "neighbours"}, {"background"}, {"neighbours"}][rng.integers(3)]
    if rng.random() < 0.3:
        yield from _cases(_few_channels(recording, rng.choice([1, 4, 12])), given)
    elif rng.random() < 0.7:
        yield from _cases(recording, given)
    elif recording.doppler:
        yield from _cases(replace(recording, doppler=None), {"background", "neighbours", "angles"})


def _cases(recording: Recording, given: set[str]) -> Iterator[Case]:
    options = RangeOptions(
        people=True,
        moving=recording.doppler is not None,
        calibration=recording.calibration if "angles" in given else None,
        background=recording.background if "background" in given else None,
    )
    seen = survey(recording.source(with_neighbours="neighbours" in given), recording.index, options)
    range_m = np.linalg.norm(recording.torsos_m, axis=1)
    body, person = match_people(seen, range_m, recording.torsos_m[:, 1])
    is_person = np.isin(np.arange(len(seen.bodies)), body)
    weight = 1.0 * (is_person | ~_undecidable(seen, recording, options))
    kinds = recording.kinds | given | ({"moving"} if options.moving else set())
    shapes = offsets = np.empty(0)
    if len(body):
        outlines = measure_outlines(seen.contrast, seen.bodies.take(body))
        shapes, offsets = outlines.shape, (range_m[person] - outlines.centre_m) / outlines.unit_m
    yield Case(kinds, len(range_m), Examples(seen.evidence, is_person, weight), shapes, offsets)
    if "angles" in given:
        restless = restless_power(seen.bodies, options.background, options.calibration)
        evidence = gather_evidence(seen.contrast, seen.echoes, seen.bodies, restless, recording.walls_m, 0)
        yield Case(kinds | {"walls"}, len(range_m), Examples(evidence, is_person, weight), np.empty(0), np.empty(0))


def _undecidable(seen: Survey, recording: Recording, options: RangeOptions) -> np.ndarray:
    """`(body,)`: real things that the inputs cannot tell from people.

    As examples, they would teach the model our simulator's shapes of furniture.
    """
    is_blind_to_life = seen.contrast.is_background and not seen.contrast.sways
    things = recording.changed * is_blind_to_life + recording.restless * (options.background is None)
    return np.any([_is_at(seen.bodies, thing) for thing in things], axis=0) | np.zeros(len(seen.bodies), bool)


def _is_at(bodies: Bodies, thing: Solid) -> np.ndarray:
    x_m, y_m, _ = thing.centre_m
    place_m = bodies.range_m * np.exp(
        1j * np.where(np.isnan(bodies.sine), np.arctan2(y_m, x_m), np.arcsin(bodies.sine))
    )
    return thing.footprint_distance_m(np.column_stack([place_m.real, place_m.imag])) < CLOSEST_M


def _few_channels(recording: Recording, count: int) -> Recording:
    """As from a single chip."""
    rows, doppler, empty = list(range(count)), recording.doppler, recording.background
    if doppler is not None:
        return recording
    background = Background(empty.frame.take(rows), frames=tuple(frame.take(rows) for frame in empty.frames))
    frames = {index: frame.take(rows) for index, frame in recording.frames.items()}
    return replace(recording, frames=frames, background=background)


def new_network(inputs: np.ndarray, usual: np.ndarray, units: int, outputs: int, seed: int = 0) -> Network:
    rng, count = np.random.default_rng(seed), inputs.shape[1]
    hidden, output = rng.normal(0, count**-0.5, (count + 1, units)), rng.normal(0, units**-0.5, (units + 1, outputs))
    return Network(usual, np.nanstd(inputs, axis=0) + 1e-6, hidden, output / 2)


def fit_decision(
    cases: list[Case], units: tuple[int, int] = DECISION_UNITS, steps: int = STEPS, seed: int = 0
) -> Network:
    examples = Examples.joined([case.examples for case in cases])
    usual = np.nanmedian(examples.evidence[examples.is_person], axis=0)
    start = new_network(examples.evidence, usual, sum(units), 1, seed)
    start = replace(start, output=abs(start.output) * np.repeat([-1, 1, 0], [*units, 1])[:, None])
    signs = monotone_signs(start)
    start = replace(start, hidden=np.where(signs.hidden, abs(start.hidden) * signs.hidden / 3, start.hidden))
    nothing = replace(start, hidden=0 * start.hidden, output=0 * start.output)
    loss = log_loss(examples.is_person)
    return fit_network(start, examples.evidence, examples.weight, loss, DECISION_STIFFNESS, steps, nothing, signs)


def fit_torso(cases: list[Case], units: int = TORSO_UNITS, steps: int = STEPS) -> Network:
    found = [case for case in cases if len(case.offsets)]
    shapes, offsets = np.concatenate([case.shapes for case in found]), np.concatenate([case.offsets for case in found])
    start = new_network(shapes, np.median(shapes, axis=0), units, 2)
    nothing = replace(start, hidden=0 * start.hidden, output=0 * start.output)
    start = replace(start, output=start.output / 10)
    return fit_network(start, shapes, np.ones(len(shapes)), _student_loss(offsets), TORSO_STIFFNESS, steps, nothing)


def _student_loss(offsets: np.ndarray) -> Loss:
    """Errors follow Student's t, as now and then the outline is another thing's. The second output is their log std."""

    def loss(outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        error, log_std = outputs[:, 0] - offsets, outputs[:, 1]
        spread = (FREEDOM - 2) * np.exp(2 * log_std)
        pull = (FREEDOM + 1) * error / (spread + error**2)
        return log_std + (FREEDOM + 1) / 2 * np.log1p(error**2 / spread), np.column_stack([pull, 1 - pull * error])

    return loss
