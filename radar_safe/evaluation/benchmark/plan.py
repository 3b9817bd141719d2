"""The cases that make up each study."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil, inf

from radar_safe.evaluation.benchmark.cases import Case

STUDIES = ("snr", "tradeoff", "bound", "pair", "unequal", "ablation")
LOW_SNR_DB = (-10, 0)  # the span over which the paper averages
SNRS_DB = (-20, -15, *range(-10, 1), 3, 6, 10, 15, 20)
BOUND_SNRS_DB = (-20, -16, -14, -12, -10, -8, -6, -5, 0, 10, 20)
GAPS_BINS = (0.125, 0.25, 0.5, 0.75, 1, 2)
LEADS_DB = (0, 10, 20, 30, 50, 70)
ABLATION_SCENES = (("paper", 10), ("pair", 0.5), ("unequal", 50))  # beside the low SNRs, where some stages rest
SENSITIVITIES = (0.25, 0.5, 1, 2, 4)
# The rival's curve is interpolated, and a chord lies above a convex curve: finer steps keep that from flattering SAFE.
RIVAL_SENSITIVITIES = (0.125, 0.25, 0.5, 0.7, 1, 1.4, 2, 4)
SELECTORS_DB = (-12, -9, -6, 0)
DEFAULT = "default"

_SLOW_CURVES = ("safe-paper", "music", "esprit", "pmcd", "swinfreq", "cvswinfreq")

Settings = dict[str, object]
Entry = tuple[str, Case]  # the name of the variant, and its case


@dataclass(frozen=True)
class Plan:
    """The costlier studies take a share of `signals`; those are always the first of the full set."""

    methods: Sequence[str]
    snrs_db: Sequence[float] | None
    signals: int
    seed: int
    weights: dict[str, str]  # by method

    def entries(self, study: str) -> Iterator[Entry]:
        for method in self.methods:
            yield from getattr(self, f"_{study}")(method)

    def _case(
        self, scene: str, level: float, method: str, settings: Settings, share: float = 1, known: bool = False
    ) -> Case:
        signals, weights = ceil(share * self.signals), self.weights.get(method)
        return Case(scene, float(level), signals, self.seed, method, known, tuple(settings.items()), weights)

    def _low_snrs_db(self) -> list[float]:
        return [snr for snr in self.snrs_db or SNRS_DB if LOW_SNR_DB[0] <= snr <= LOW_SNR_DB[1]]

    def _snr(self, method: str) -> Iterator[Entry]:
        for known in (True, False):
            yield from ((DEFAULT, self._case("paper", snr, method, {}, known=known)) for snr in self.snrs_db or SNRS_DB)

    def _tradeoff(self, method: str) -> Iterator[Entry]:
        share = 1 / 3 if method in _SLOW_CURVES else 1
        sweep = RIVAL_SENSITIVITIES if method == "nomp" else SENSITIVITIES
        for value in sweep:
            name, settings = (DEFAULT, {}) if value == 1 else (f"sensitivity {value:g}", {"sensitivity": value})
            yield from ((name, self._case("paper", snr, method, {**settings}, share)) for snr in self._low_snrs_db())

    def _bound(self, method: str) -> Iterator[Entry]:
        for snr in self.snrs_db or BOUND_SNRS_DB:
            yield DEFAULT, self._case("lone", snr, method, {}, known=True)

    def _pair(self, method: str) -> Iterator[Entry]:
        return ((DEFAULT, self._case("pair", gap, method, {}, 1 / 3)) for gap in GAPS_BINS)

    def _unequal(self, method: str) -> Iterator[Entry]:
        return ((DEFAULT, self._case("unequal", lead, method, {}, 1 / 3)) for lead in LEADS_DB)

    def _ablation(self, method: str) -> Iterator[Entry]:
        scenes = [*(("paper", snr) for snr in self._low_snrs_db()), *ABLATION_SCENES]
        for name, settings in _ablations(method).items():
            yield from ((name, self._case(scene, level, method, settings, 1 / 3)) for scene, level in scenes)
            yield from ((name, self._case("paper", snr, method, settings, 1 / 3, True)) for snr in self._low_snrs_db())


def _ablations(method: str) -> dict[str, Settings]:
    if method not in ("safe", "safe-paper"):
        return {}
    from radar_safe.tones.safe.estimator import ADDITIONS

    stages = (*ADDITIONS, "network") if method == "safe" else ("chirp-rates", "attention", "network")
    variants: dict[str, Settings] = {DEFAULT: {}}
    variants |= {f"without {stage}": {"without": frozenset([stage])} for stage in stages}
    variants |= {"network's frequencies alone": {"selector_db": inf}, "PMCD's frequencies alone": {"selector_db": -inf}}
    if method == "safe-paper":
        # The gate drops PMCD's wild roots, and so would hide what the selector is for.
        ungated = {"ungated, PMCD's frequencies alone": -inf} | {
            f"ungated, selector at {db} dB": db for db in SELECTORS_DB
        }
        variants |= {name: {"selector_db": db, "without": frozenset(["gate"])} for name, db in ungated.items()}
    return variants
