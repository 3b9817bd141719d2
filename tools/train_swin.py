"""The recipe of the shipped SwinFreq and CVSwinFreq weights, from simulated signals. train_weights.py runs it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from radar_safe.simulation.tones import PAPER_MAX_TONES, noisy_tones, paper_signal
from radar_safe.support.files import PathLike
from radar_safe.support.tasks import Progress
from radar_safe.tones.baselines.swin import SAMPLES, Counter, SwinFreq
from radar_safe.tones.weights_file import device, save_weights
from radar_safe.training.loop import TRANSFORM_RATE_FACTOR
from radar_safe.training.losses import curve_loss, swin_tensors

STEPS = {"swinfreq": 7500, "cvswinfreq": 4700}  # each takes about the same time
BATCH, RATE = 12, 4e-3
COUNTER_STEPS, COUNTER_BATCH, COUNTER_RATE = 3000, 64, 3e-3
COUNTER_SHARE = 0.35  # the counter learns from the curves of this last part of the network's steps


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
    return swin_tensors(of_unit_power, [SAMPLES * frequency for frequency in frequencies])


def _fit_network(
    network: SwinFreq, rng: np.random.Generator, steps: int, curves: deque[tuple[Tensor, Tensor]]
) -> Iterator[float]:
    def loss() -> Tensor:
        signals, target, counts = _batch(rng)
        curve = network(signals)
        curves.append((curve.detach().half(), counts))
        return curve_loss(curve, target)

    rest = [value for name, value in network.named_parameters() if not name.startswith(("transform", "counter"))]
    return _descend(loss, [(rest, RATE), (network.transform.parameters(), TRANSFORM_RATE_FACTOR * RATE)], steps)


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
