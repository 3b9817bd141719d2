"""Rebuild the shipped people model from simulated recordings: python -m tools.train_people [--out FILE].

It takes about 15 minutes on one core. With --left-out it prints how the model does on kinds that it has not seen.
"""

import argparse
import shutil
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from radar_safe.ranging.background import Background
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.bodies import CLOSEST_M, Bodies
from radar_safe.ranging.people.evidence import COLUMNS, gather_evidence, two_way_loss
from radar_safe.ranging.people.finder import Survey, is_listed, survey
from radar_safe.ranging.people.model import METHOD, Network, PeopleModel, probability
from radar_safe.ranging.people.restless import restless_power
from radar_safe.ranging.people.torso import measure_outlines
from radar_safe.simulation.solids import Solid
from radar_safe.support.errors import RadarSafeWarning
from radar_safe.tones.weights_file import shipped_path
from radar_safe.training.people import Examples, match_people
from radar_safe.training.people_fit import Loss, fit_network, log_loss, monotone_signs
from tools.people_recordings import FIRST_CLUTTERED, FIRST_NEAR, Recording, site_recordings
from tools.studies.tables import print_table

# These were chosen on simulated rooms through real boards, with seeds that the published tables do not use.
DECISION_UNITS, TORSO_UNITS = 24, 16
DECISION_STIFFNESS, TORSO_STIFFNESS = 5.0, 10.0
SHARES = {"near": 6, "points": 3, "panels": 3}  # the weights of these rarer kinds
HARDER_SHARE = 2  # and of walkers and of people found by their motion, who are more often weak
TORSO_POINT_SHARE = 0.3  # bodies of points are two fifths of the outlines, but no real body is so plain
POINT_BODIES = {"points", "near"}
DOUBLE_BOUNCE_SHARE = 30  # a strong one is rare here, but always there for a person within a metre
STILL_DB, SWAMPED_DB = -22, 10  # of sway, and of a neighbour's strength; see `_weighted`
STEPS = 1300
FREEDOM = 6  # degrees, of Student's t for the torso's error
LEFT_OUT = ("glass", "panels", "two_bounces", "seated", "children")
FAINT = 10 ** (-18 / 10)  # of the other people's strength
SEEDS = (*range(500), *range(FIRST_CLUTTERED, FIRST_NEAR + 70))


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
    weight = 1.0 - np.where(is_person, _is_faint(seen, is_person), _undecidable(seen, recording, options))
    kinds = recording.kinds | given | ({"moving"} if options.moving else set())
    shapes = offsets = np.empty(0)
    body, person = body[weight[body] > 0], person[weight[body] > 0]
    if len(body):
        outlines = measure_outlines(seen.contrast, seen.bodies.take(body))
        shapes, offsets = outlines.shape, (range_m[person] - outlines.centre_m) / outlines.unit_m
    yield Case(kinds, len(range_m), Examples(seen.evidence, is_person, weight), shapes, offsets)
    if "angles" in given and not recording.kinds & POINT_BODIES:  # those have no bounces, so their room has no walls
        restless = restless_power(seen.bodies, options.background, options.calibration)
        evidence = gather_evidence(seen.contrast, seen.echoes, seen.bodies, restless, recording.walls_m, 0)
        yield Case(kinds | {"walls"}, len(range_m), Examples(evidence, is_person, weight), np.empty(0), np.empty(0))


def _is_faint(seen: Survey, is_person: np.ndarray) -> np.ndarray:
    """`(body,)`: far weaker than the other people. Where someone is hidden, such a body is as often a chance ghost.

    Without the background, a body is also weak when it sways little, and then it stays an example.
    """
    if not seen.contrast.is_background:
        return np.zeros(len(seen.bodies), bool)
    strength = (seen.bodies.parts @ seen.echoes.found.power) * two_way_loss(seen.bodies.range_m, seen.bodies.sine)
    return strength < FAINT * np.sort(strength[is_person])[-2:].min(initial=np.inf)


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


def new_network(inputs: np.ndarray, usual: np.ndarray, units: int, outputs: int) -> Network:
    rng, count = np.random.default_rng(0), inputs.shape[1]
    hidden, output = rng.normal(0, count**-0.5, (count + 1, units)), rng.normal(0, units**-0.5, (units + 1, outputs))
    return Network(usual, np.nanstd(inputs, axis=0) + 1e-6, hidden, output / 2)


def fit_decision(cases: list[Case]) -> Network:
    examples = Examples.joined([_weighted(case) for case in cases])
    usual = np.nanmedian(examples.evidence[examples.is_person], axis=0)
    start = new_network(examples.evidence, usual, DECISION_UNITS, 1)
    signs = monotone_signs(start)
    hidden = np.where(signs.hidden, abs(start.hidden) * signs.hidden / 3, start.hidden)
    start = replace(start, hidden=hidden, output=abs(start.output) * signs.output)
    nothing = replace(start, hidden=0 * start.hidden, output=0 * start.output)
    loss = log_loss(examples.is_person)
    return fit_network(start, examples.evidence, examples.weight, loss, DECISION_STIFFNESS, STEPS, nothing, signs)


def _weighted(case: Case) -> Examples:
    """A person's label is not trusted on a body that keeps its phase, or that another swamps or echoes twice into."""
    examples = case.examples
    column = dict(zip(COLUMNS, examples.evidence.T, strict=True))
    is_wrong = (column["sway_db"] < STILL_DB) | (column["limb_db"] > SWAMPED_DB)
    is_double = column["double_bounce_db"] > 0
    is_harder = ("moving" in case.kinds) | (column["has_background"] == 0)
    of_people = np.where(is_wrong | is_double, 0, np.where(is_harder, HARDER_SHARE, 1))
    of_others = np.where(is_double & ("near" in case.kinds), DOUBLE_BOUNCE_SHARE, 1)
    share = next((share for kind, share in SHARES.items() if kind in case.kinds), 1)
    return replace(examples, weight=share * examples.weight * np.where(examples.is_person, of_people, of_others))


def fit_torso(cases: list[Case]) -> Network:
    found = [case for case in cases if len(case.offsets)]
    shapes, offsets = np.concatenate([case.shapes for case in found]), np.concatenate([case.offsets for case in found])
    start = new_network(shapes, np.median(shapes, axis=0), TORSO_UNITS, 2)
    nothing = replace(start, hidden=0 * start.hidden, output=0 * start.output)
    start = replace(start, output=start.output / 10)
    weight = [np.full(len(case.offsets), TORSO_POINT_SHARE if case.kinds & POINT_BODIES else 1) for case in found]
    return fit_network(start, shapes, np.concatenate(weight), _student_loss(offsets), TORSO_STIFFNESS, STEPS, nothing)


def _student_loss(offsets: np.ndarray) -> Loss:
    """Errors follow Student's t, as now and then the outline is another thing's. The second output is their log std."""

    def loss(outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        error, log_std = outputs[:, 0] - offsets, outputs[:, 1]
        spread = (FREEDOM - 2) * np.exp(2 * log_std)
        pull = (FREEDOM + 1) * error / (spread + error**2)
        return log_std + (FREEDOM + 1) / 2 * np.log1p(error**2 / spread), np.column_stack([pull, 1 - pull * error])

    return loss


def save_model(found: list[Case], out: Path) -> None:
    origin = {"data": f"{len(SEEDS)} simulated rooms and rigs, with inputs left out at random"}
    with TemporaryDirectory() as scratch:  # `save` leaves a record of its outputs, which does not belong in the package
        PeopleModel(fit_decision(found), fit_torso(found)).save(Path(scratch, out.name), origin)
        shutil.copyfile(Path(scratch, out.name), out)


def print_left_out(by_site: dict[int, list[Case]]) -> None:
    """Every third site is held out. Each kind is scored there by a fit with it and by one without, both with walls."""
    held, rest = (
        [case for seed in by_site if (seed % 3 == 0) == side for case in by_site[seed]] for side in (True, False)
    )
    with_all, lines = fit_decision(rest), []
    for kind in LEFT_OUT:
        scored = [case for case in held if {kind, "background", "neighbours", "walls"} <= case.kinds]
        without = fit_decision([case for case in rest if kind not in case.kinds])
        lines.append(
            [kind, str(sum(case.people for case in scored)), *_rates(with_all, scored), *_rates(without, scored)]
        )
    print_table(["Kind", "People", "Seen: missed %", "False %", "Unseen: missed %", "False %"], lines)


def _rates(decision: Network, scored: list[Case]) -> list[str]:
    examples = Examples.joined([case.examples for case in scored])
    listed = is_listed(probability(decision(examples.evidence)[:, 0]), examples.evidence)
    missed = 1 - np.sum(listed & examples.is_person) / sum(case.people for case in scored)
    return [f"{100 * missed:.1f}", f"{100 * np.mean(~examples.is_person[listed]):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=shipped_path(METHOD))
    parser.add_argument("--left-out", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", RadarSafeWarning)
    by_site = {
        seed: [
            case
            for number, recording in enumerate(site_recordings(seed))
            for case in cases(recording, np.random.default_rng([seed, number]))
        ]
        for seed in SEEDS
    }
    if args.left_out:
        print_left_out(by_site)
    else:
        save_model([case for own in by_site.values() for case in own], args.out)


if __name__ == "__main__":
    main()
