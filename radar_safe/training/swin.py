"""Training the SwinFreq and CVSwinFreq baselines: from simulated signals, and fine-tuning on recorded ones."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from radar_safe.simulation.tones import PAPER_MAX_TONES, noisy_tones, paper_signal
from radar_safe.support.files import PathLike
from radar_safe.support.tasks import Progress
from radar_safe.tones.baselines.learned import estimate, network_inputs
from radar_safe.tones.baselines.swin import BINS, SAMPLES, Counter, SwinFreq, curve_bins
from radar_safe.tones.weights_file import device, save_weights
from radar_safe.training.examples import Example
from radar_safe.training.loop import Draw, Loop, Stage
from radar_safe.training.validation import Estimator

STEPS = {"swinfreq": 7500, "cvswinfreq": 4700}  # each takes about the same time
BATCH, RATE = 12, 4e-3
TRANSFORM_RATE = 2e-4  # the first layer starts at a good answer, and is too large to learn from so few signals
TARGET_WIDTH_BINS = 0.25
COUNTER_STEPS, COUNTER_BATCH, COUNTER_RATE = 3000, 64, 3e-3
COUNTER_SHARE = 0.35  # the counter learns from the curves of this last part of the network's steps
FINE_TUNING = Stage("swin", 1_500, 4, 2e-3, settle_from=0)  # at TI's chirp, four signals are `BATCH` pieces


class SwinTuner(Loop):
    """Fine-tunes the network and its counter together, on signals that are cut into pieces as `range` cuts them."""

    def __init__(self, method: str, model: SwinFreq, stages: list[Stage], draw: Draw, seed: int) -> None:
        super().__init__(method, model, (model.transform.value, TRANSFORM_RATE / RATE), stages, draw, seed)
        self.model = model.eval()  # the counter's batch norm keeps its statistics

    def loss(self, stage: Stage, step: int, examples: list[Example]) -> Tensor:
        pieces, bins = [], []
        for example in examples:
            inputs, starts = network_inputs(example.signal, example.band)
            pieces += list(inputs)
            bins += [example.signal.shape[-1] * example.frequency - start for start in starts]
        signals, target, counts = _tensors(pieces, bins)
        curve = self.model(signals)
        return _curve_loss(curve, target) + (self.model.counter(curve.detach()) - counts).square().mean()

    def estimator(self) -> Estimator:
        return partial(estimate, self.model, count=None)


def train_swin(
    method: str, out: PathLike, *, seed: int = 1, budget: float = 1.0, progress: Progress | None = None
) -> None:
    """Train `swinfreq` or `cvswinfreq` with its counter, and write the weights to `out`.

    The defaults rebuild the shipped weights; `budget` multiplies the steps.
    """
    steps, counter_steps = (max(round(budget * full), 2) for full in (STEPS[method], COUNTER_STEPS))
    origin = {"recipe": "train_swin", "data": "simulated tones", "seed": seed, "signals": steps * BATCH}
    rng = np.random.default_rng([seed, *method.encode()])
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        network = SwinFreq(method).to(device())
    curves: deque[tuple[Tensor, Tensor]] = deque(maxlen=max(round(COUNTER_SHARE * steps), 1))
    stages = (_fit_network(network, rng, steps, curves), _fit_counter(network.counter, rng, counter_steps, curves))
    for done, _ in enumerate((loss for stage in stages for loss in stage), 1):
        if progress:
            progress(done, steps + counter_steps)
    save_weights(out, method, network.half().state_dict(), origin)


def _draw(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Mostly the paper's signals; the rest are what a piece of a wider band holds: unequal tones, some outside it."""
    kind = rng.random()
    if kind < 0.82:
        return paper_signal(rng, rng.uniform(-13, 2) if kind < 0.55 else rng.uniform(2, 28))
    count = 0 if kind > 0.98 else rng.integers(1, 2 * PAPER_MAX_TONES + 1) // rng.choice([1, 3])
    frequency = rng.uniform(-0.25, 0.75, count)
    return noisy_tones(rng, frequency, rng.uniform(-12, 15) + rng.uniform(0, 20, count) * rng.random()), frequency


def _batch(rng: np.random.Generator) -> list[Tensor]:
    signals, frequencies = zip(*(_draw(rng) for _ in range(BATCH)), strict=True)
    of_unit_power = [signal / np.sqrt(np.mean(abs(signal) ** 2)) for signal in signals]
    return _tensors(of_unit_power, [SAMPLES * frequency for frequency in frequencies])


def _tensors(signals: Sequence[np.ndarray], bins: Sequence[np.ndarray]) -> list[Tensor]:
    """The signals, the curves to draw for tones at each one's `bins`, and the counts."""
    distances = (np.minimum(abs(curve_bins() - tones[:, None]) / TARGET_WIDTH_BINS, 6) for tones in bins)
    arrays = (
        np.array(signals, np.complex64),
        np.array([np.exp(-(distance**2)).sum(axis=0) for distance in distances], np.float32),
        np.array([np.sum((tones >= 0) & (tones < BINS)) for tones in bins], np.float32),
    )
    return [torch.from_numpy(array).to(device()) for array in arrays]


def _curve_loss(curve: Tensor, target: Tensor) -> Tensor:
    return (curve - target).square().sum(dim=1).mean()


def _fit_network(
    network: SwinFreq, rng: np.random.Generator, steps: int, curves: deque[tuple[Tensor, Tensor]]
) -> Iterator[float]:
    def loss() -> Tensor:
        signals, target, counts = _batch(rng)
        curve = network(signals)
        curves.append((curve.detach().half(), counts))
        return _curve_loss(curve, target)

    rest = [value for name, value in network.named_parameters() if not name.startswith(("transform", "counter"))]
    return _descend(loss, [(rest, RATE), (network.transform.parameters(), TRANSFORM_RATE)], steps)


def _fit_counter(
    counter: Counter, rng: np.random.Generator, steps: int, curves: deque[tuple[Tensor, Tensor]]
) -> Iterator[float]:
    inputs, counts = (torch.cat(part) for part in zip(*curves, strict=True))

    def loss() -> Tensor:
        chosen = torch.from_numpy(rng.integers(len(counts), size=COUNTER_BATCH))
        curve = inputs[chosen].float()
        return (counter(curve.flip(1) if rng.random() < 0.5 else curve) - counts[chosen]).square().mean()

    yield from _descend(loss, [(counter.parameters(), COUNTER_RATE)], steps)


def _descend(loss: Callable[[], Tensor], groups: list[tuple[Iterable[Tensor], float]], steps: int) -> Iterator[float]:
    """AdamW on groups of parameters, each with a rate that warms up, holds and falls to zero; yields each loss."""
    optimiser = torch.optim.AdamW([{"params": p, "lr": rate} for p, rate in groups], betas=(0.9, 0.98), fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: min((step + 1) / 60, 1, 1.3 - 1.3 * step / steps)
    )
    parameters = [parameter for group in optimiser.param_groups for parameter in group["params"]]
    for _ in range(steps):
        optimiser.zero_grad()
        value = loss()
        value.backward()
        torch.nn.utils.clip_grad_norm_(parameters, 1.0, foreach=True)
        optimiser.step()
        schedule.step()
        yield value.item()
