"""The likely cause, when detections and labels disagree.

Each cause is undone in turn. It is named only if the detections then agree far better with the labels than they do
with any error that a good rig may have. The scores are never corrected.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from radar_safe.evaluation.report.evidence import CLEAR, DECISIVE, Likelihood, Recording, allow_odd_scenario
from radar_safe.evaluation.report.faults import FAULTS, Fault

LEAST_GAIN = 0.1  # evidence per label; with enough labels, any tiny fault would be decisive
POOR_SHARE = 0.5  # a scenario with fewer of its labels matched is poor
HOPELESS_SHARE, HOPELESS_PEOPLE = 0.25, 3  # in the mode `people`, such a scenario is named even if the others are good
MOST_SCENARIOS = 200  # that are examined, which bounds the time
MOST_CAUSES, MOST_NAMES = 5, 4
DELAYS_S = np.outer([-1, 1], np.geomspace(0.1, 5, 200)).ravel()  # short ones are likelier, and under 0.1 s harmless
RIVALS = {
    "slope": "a wrong slope",
    "extrinsics": "the extrinsics",
    "upside down": "a board that is upside down",
    "clock": "the clock offset",
    "swapped": "swapped recordings",
}


@dataclass(frozen=True)
class Diagnosis:
    cause: str
    scenarios: list[str]
    message: str

    @classmethod
    def of(cls, cause: str, names: list[str], total: int, finding: str) -> "Diagnosis":
        """A finding about the scenarios `names`, out of `total`."""
        if len(names) == 1:
            return cls(cause, names, f"In the scenario '{names[0]}', {finding}.")
        if len(names) == total:
            return cls(cause, names, f"In all {total} scenarios, {finding}.")
        return cls(cause, names, f"In {len(names)} of {total} scenarios ({_some(names)}), {finding}.")


@dataclass(frozen=True)
class _Explanation:
    evidence: float
    scenarios: np.ndarray  # those in which it holds
    cause: str
    finding: str


def diagnose(pooled: Sequence[Recording], people: Sequence[Recording] = ()) -> list[Diagnosis]:
    """The causes, likeliest first, from all antennas' echoes and from the rows of people if there are any.

    The rows of people show a fault best, as they hold no clutter. But a fault can misplace the walls too, and then
    people are removed as ghosts. So if those rows leave poor scenarios and no cause, the echoes are examined.
    """
    named, unexplained = _examine(people or pooled, of_people=bool(people))
    if people and unexplained and not named:
        return _examine(pooled, of_people=False)[0] or unexplained
    return named + unexplained


def _examine(recordings: Sequence[Recording], of_people: bool) -> tuple[list[Diagnosis], list[Diagnosis]]:
    """The causes that can be named, and a diagnosis of the poor scenarios that remain, if any do."""
    labelled = [recording for recording in recordings if recording.distinct]
    if not labelled:
        return [], []
    examined = _sample(labelled)

    def diagnosis(scenarios: np.ndarray, cause: str, finding: str) -> Diagnosis:
        return Diagnosis.of(cause, [examined[at].name for at in scenarios], len(examined), finding)

    tables, left = _Tables(examined, labelled), np.arange(len(examined))
    named: list[Diagnosis] = []
    while len(left) and len(named) < MOST_CAUSES and (best := tables.best_explanation(left)):
        named.append(diagnosis(best.scenarios, best.cause, best.finding))
        left = np.setdiff1d(left, best.scenarios)
    poor = tables.unexplained(left, of_people)
    return named, [diagnosis(poor, "unknown", _few_matches(of_people))] if len(poor) else []


class _Tables:
    """Each examined scenario's evidence for every size of every cause."""

    def __init__(self, examined: Sequence[Recording], labelled: Sequence[Recording]) -> None:
        likelihood = Likelihood.of(examined)
        self.examined, self.labelled = examined, labelled
        self.labels = np.array([sum(len(frame.label_m) for frame in each.distinct) for each in examined])
        self.shares = np.array([each.matched_share for each in examined])
        self.faults = [np.array([_try_sizes(likelihood, each, fault) for each in examined]) for fault in FAULTS]
        self.as_labelled = self.faults[0][:, abs(FAULTS[0].sizes).argmin()]
        self.poor = (self.shares < POOR_SHARE) | (self.as_labelled < 0)
        self.delays = allow_odd_scenario(np.array([likelihood.later_labels(each, DELAYS_S) for each in examined]))
        others = allow_odd_scenario(np.array([likelihood.other_labels(each, labelled) for each in examined]))
        self.others = np.where([[each is other for other in labelled] for each in examined], -np.inf, others)

    def best_explanation(self, left: np.ndarray) -> _Explanation | None:
        """Try all the scenarios `left`, the poor ones, and each poor one alone, which needs more evidence."""
        poor = left[self.poor[left]]
        groups = [(left, 0), (poor, 0), *((poor[[at]], np.log(len(self.examined))) for at in range(len(poor)))]
        best, best_gain = None, 0.0
        for group, handicap in groups:
            explanations = [each for each in self._explanations(group) if len(each.scenarios)]
            if explanations:
                likeliest = _with_rivals(explanations)
                gain = likeliest.evidence - self._good_rig(group) - handicap
                if gain > max(DECISIVE, LEAST_GAIN * self.labels[group].sum(), best_gain):
                    best, best_gain = likeliest, gain
        return best

    def unexplained(self, left: np.ndarray, of_people: bool) -> np.ndarray:
        """The poor scenarios, if they hold most of the labels; else only the hopeless ones."""
        frames = [frame for at in left for frame in self.examined[at].frames]
        matched, found = sum(frame.matched for frame in frames), sum(len(frame.found_m) for frame in frames)
        if not of_people and matched > POOR_SHARE * found:  # the method lists few echoes, but the right ones
            return left[:0]
        by_chance = self.as_labelled[left].sum() < -DECISIVE  # then even the matches that there are mean nothing
        poor = left[self.poor[left] if by_chance else self.shares[left] < POOR_SHARE]
        if self.labels[poor].sum() > self.labels.sum() / 2:
            return poor
        people = np.array([len(self.examined[at].distinct[0].label_m) for at in poor])
        return poor[of_people & (self.shares[poor] < HOPELESS_SHARE) & (people >= HOPELESS_PEOPLE)]

    def _good_rig(self, group: np.ndarray) -> float:
        """The evidence for the likeliest kind of harmless error, or for mere chance."""
        tables = (table[group][:, fault.is_harmless] for fault, table in zip(FAULTS, self.faults, strict=True))
        return max(0, *(float(_log_mean(table.sum(axis=0))) for table in tables))

    def _explanations(self, group: np.ndarray) -> Iterator[_Explanation]:
        """A cause's evidence is the mean over its sizes, so that it gains nothing by having many to choose from."""
        for fault, table in zip(FAULTS, self.faults, strict=True):
            harmful = np.flatnonzero(~fault.is_harmless)
            total = table[np.ix_(group, harmful)].sum(axis=0)
            size = harmful[total.argmax()]
            holds = table[group, size] > np.maximum(self.as_labelled[group] - CLEAR, 0)
            yield _Explanation(float(_log_mean(total)), group[holds], fault.cause, fault.describe(fault.sizes[size]))
        # With these two, each scenario has its own delay, or its own partner.
        for cause, table, describe in (("clock", self.delays, self._late), ("swapped", self.others, self._swapped)):
            each = _log_mean(table[group])
            scenarios = group[each > np.maximum(self.as_labelled[group], 0) + CLEAR * ~self.poor[group]]
            if len(scenarios):
                yield _Explanation(each.sum(), scenarios, cause, describe(scenarios))

    def _late(self, scenarios: np.ndarray) -> str:
        delays_s = np.sort(DELAYS_S[self.delays[scenarios].argmax(axis=1)])
        amount = " to ".join(dict.fromkeys(f"{delay_s:+.1f}" for delay_s in delays_s[[0, -1]]))
        return (
            f"the detections fit the labels of another time, about {amount} s from their own. The likely cause is "
            "the clock offset. Build the dataset again with --clock-offset auto"
        )

    def _swapped(self, scenarios: np.ndarray) -> str:
        partners = [self.labelled[at].name for at in self.others[scenarios].argmax(axis=1)]
        pairs = [f"{self.examined[at].name} with {name}" for at, name in zip(scenarios, partners, strict=True)]
        return (
            f"the detections fit another scenario's labels ({_some(pairs)}). The likely cause is swapped recordings. "
            "Check which scans go with which capture; if the LiDAR ran through several groups, check --clock-offset"
        )


def _with_rivals(explanations: Sequence[_Explanation]) -> _Explanation:
    """The likeliest, with the causes that it does not rule out: walkers in step make a delay look like a bias."""
    best = max(explanations, key=lambda each: each.evidence)
    close = (each.cause for each in explanations if each.evidence > best.evidence - DECISIVE)
    rivals = " or ".join(dict.fromkeys(RIVALS[cause] for cause in close if cause != best.cause))
    return replace(best, finding=f"{best.finding}. It could also be {rivals}") if rivals else best


def _try_sizes(likelihood: Likelihood, recording: Recording, fault: Fault) -> np.ndarray:
    evidence = np.zeros(len(fault.sizes))
    for frame in recording.distinct:
        range_m, azimuth_deg = fault.apply(fault.sizes[:, None], frame.label_m, frame.label_deg)
        evidence += likelihood.each_label(frame, range_m, azimuth_deg).sum(axis=1)
    return allow_odd_scenario(evidence)


def _log_mean(evidence: np.ndarray) -> np.ndarray:
    return logsumexp(evidence, axis=-1) - np.log(evidence.shape[-1])


def _sample(recordings: Sequence[Recording]) -> list[Recording]:
    """All, or the worst half of `MOST_SCENARIOS` and an even choice of the rest."""
    order, half = np.argsort([each.matched_share for each in recordings], kind="stable"), MOST_SCENARIOS // 2
    chosen = np.append(order[:half], order[half :: max(-(-(len(order) - half) // half), 1)])
    return [recordings[at] for at in np.sort(chosen)]


def _few_matches(of_people: bool) -> str:
    return (
        "few detections lie where the labels are, and no single fault explains it. Check for swapped recordings, a "
        "wrong slope in the settings, the clock offset, the extrinsics, the board's mounting and its calibration. "
        "People who walk need `dataset --moving`" + ("" if of_people else ", and furniture can hide those who stand")
    )


def _some(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMES]) + (f" and {len(names) - MOST_NAMES} more" if names[MOST_NAMES:] else "")
