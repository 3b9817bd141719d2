"""The one path from a frame's detections to its rows of errors.csv. Each kind of truth fills in its own steps."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from radar_safe.dataset.file import Scenario
from radar_safe.evaluation.report.diagnosis import Diagnosis
from radar_safe.evaluation.report.matching import MEASURES
from radar_safe.evaluation.report.rows import SIGNAL, Ranged, Run, Scoring

# Each count's name in the outcome column, where a bare "false" would be read as a truth value.
OUTCOMES = {"matched": "matched", "missed": "missed", "false": "false alarm"}
COLUMNS = ["scenario", "split", "people", "frame", *SIGNAL, "outcome", "error_m", *MEASURES]


class Truth(ABC):
    columns: tuple[str, ...]  # the scores that `write_report` returns
    undefined: tuple[str, ...] = ()  # the scores that mean nothing for this truth

    def __init__(self, scenarios: Sequence[Scenario], scoring: Scoring) -> None:
        self.scenarios, self.scoring = scenarios, scoring
        self.position = {scenario.key: position for position, scenario in enumerate(scenarios)}

    def score(self, frame: Ranged) -> pd.DataFrame:
        """The frame's rows: `COLUMNS`, and the trial in which each error counts."""
        signals, blocks = [], []
        for signal, found in frame.signals():
            blocks.append(self.match(frame, found))
            signals += [signal] * len(blocks[-1])
        table = pd.DataFrame(signals, columns=SIGNAL).join(pd.DataFrame(np.concatenate(blocks)))
        label, estimate = table["label_m"].notna(), table["estimate_m"].notna()
        table["outcome"] = np.select([label & estimate, label, estimate], list(OUTCOMES.values()), "empty")
        table["error_m"] = table["estimate_m"] - table["label_m"]
        scenario, index = frame.scenario, frame.scenario.frame_indices()[frame.row]
        table = table.assign(scenario=scenario.name, split=scenario.split, people=scenario.people, frame=index)
        return self.finish(frame, table.round(6))

    @abstractmethod
    def prepare(self, frames: Iterable[Ranged]) -> Iterable[Ranged]:
        """The frames to score, after whatever needs several of them at once."""

    @abstractmethod
    def match(self, frame: Ranged, found: pd.DataFrame) -> np.ndarray:
        """One signal's records, of which there is at least one."""

    @abstractmethod
    def finish(self, frame: Ranged, table: pd.DataFrame) -> pd.DataFrame:
        """Add the column `trial`, which numbers the groups that err independently. Keep what the findings need."""

    @abstractmethod
    def diagnoses(self) -> list[Diagnosis]:
        """What the user must check before trusting the scores."""

    def findings(self, run: Run) -> dict[str, dict[str, Any]]:
        """This truth's own part of a run in summary.json."""
        return {}
