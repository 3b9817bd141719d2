"""SwinFreq and CVSwinFreq (Smith and Torlak), and DeepFreq's counting network (Izacard et al.), sized for a CPU.

A network reads `SAMPLES` samples of unit power and draws a curve with a peak at each tone among its first `BINS` DFT
bins. One class serves both models: its layers are real or complex.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from radar_safe.tones.result import atoms

SAMPLES, BINS = 300, 100
POSITIONS, ROWS, CHANNELS, HEADS, WINDOW, UPSAMPLING = 128, 4, 32, 8, 16, 16
MARGIN_BINS = 1.2  # the curve runs this far past each end, so that a tone at the edge still makes a peak
COUNTER_POOLING, COUNTER_BLOCKS = 4, 6
# A norm that ignores scale would hide the tones' strength, which is all that tells a weak tone from noise.
NORM_EPSILON = 0.25


def curve_bins(points: int = POSITIONS * UPSAMPLING) -> np.ndarray:
    """The frequency, in DFT bins, of each of `points` equal cells of the curve."""
    return (np.arange(points) + 0.5) / points * (BINS + 2 * MARGIN_BINS) - MARGIN_BINS


class _Weight(nn.Module):
    """A real or complex array. A complex one is stored as real pairs, which any file and optimiser takes."""

    def __init__(self, start: Tensor) -> None:
        super().__init__()
        self.is_complex = start.is_complex()
        self.value = nn.Parameter(torch.view_as_real(start).clone() if self.is_complex else start)

    def forward(self) -> Tensor:
        return torch.view_as_complex(self.value) if self.is_complex else self.value


class _Dense(nn.Module):
    """A dense layer, or with several `taps` a convolution, on `(signal, position, channel)`."""

    def __init__(self, inputs: int, outputs: int, dtype: torch.dtype, taps: int = 1, bias: bool = True) -> None:
        super().__init__()
        self.taps = taps
        self.weight = _Weight(torch.randn(outputs, taps * inputs, dtype=dtype) * 0.4 / (taps * inputs) ** 0.5)
        self.bias = _Weight(torch.zeros(outputs, dtype=dtype)) if bias else None

    def forward(self, x: Tensor) -> Tensor:
        if self.taps > 1:
            padded = functional.pad(x, (0, 0, self.taps // 2, self.taps // 2))
            x = torch.cat([padded[:, tap : tap + x.shape[1]] for tap in range(self.taps)], dim=-1)
        return functional.linear(x, self.weight(), None if self.bias is None else self.bias())


class _ComplexNorm(nn.Module):
    """Centre over channels, whiten the real and imaginary parts, then apply each channel's 2 x 2 map."""

    def __init__(self) -> None:
        super().__init__()
        self.matrix = nn.Parameter(torch.eye(2)[..., None].repeat(1, 1, CHANNELS))
        self.shift = nn.Parameter(torch.zeros(2, CHANNELS))

    def forward(self, x: Tensor) -> Tensor:
        re, im = (part - part.mean(-1, keepdim=True) for part in (x.real.contiguous(), x.imag.contiguous()))
        rr, ii = (part.square().mean(-1, keepdim=True) + NORM_EPSILON for part in (re, im))
        ri = (re * im).mean(-1, keepdim=True)
        root = (rr * ii - ri**2).sqrt()
        scale = (rr + ii + 2 * root).rsqrt() / root
        re, im = (ii + root) * scale * re - ri * scale * im, (rr + root) * scale * im - ri * scale * re
        return torch.complex(*(self.matrix[i, 0] * re + self.matrix[i, 1] * im + self.shift[i] for i in (0, 1)))


class _ComplexPReLU(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.real, self.imaginary = nn.PReLU(), nn.PReLU()

    def forward(self, x: Tensor) -> Tensor:
        return torch.complex(self.real(x.real.contiguous()), self.imaginary(x.imag.contiguous()))


def _norm(dtype: torch.dtype) -> nn.Module:
    return _ComplexNorm() if dtype.is_complex else nn.LayerNorm(CHANNELS, NORM_EPSILON)


def _magnitude(x: Tensor) -> Tensor:
    return (x.real.square() + x.imag.square() + 1e-8).sqrt()


class _Attention(nn.Module):
    """Attention within windows, which start `shift` positions late."""

    mask: Tensor
    offset: Tensor

    def __init__(self, dtype: torch.dtype, shift: int) -> None:
        super().__init__()
        self.shift = shift
        self.project = _Dense(CHANNELS, 3 * CHANNELS, dtype)
        self.mix = _Dense(CHANNELS, CHANNELS, dtype, bias=not dtype.is_complex)
        self.table = _Weight(0.02 * torch.randn(HEADS, 2 * WINDOW - 1, dtype=dtype))
        wrapped = (torch.arange(POSITIONS) >= POSITIONS - shift).view(-1, 1, WINDOW)
        self.register_buffer("mask", -30.0 * (wrapped[..., None] != wrapped[..., None, :]), persistent=False)
        index = torch.arange(WINDOW)
        self.register_buffer("offset", index[:, None] - index + WINDOW - 1, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        x = x.roll(-self.shift, 1)
        parts = self.project(x).view(len(x), -1, WINDOW, 3, HEADS, CHANNELS // HEADS)
        query, key, value = parts.permute(3, 0, 1, 4, 2, 5)  # each (signal, window, head, position, feature)
        score = (0.5 * query) @ key.mT + self.table()[:, self.offset]
        if score.is_complex():
            size = _magnitude(score)
            weight = score * ((size + self.mask).softmax(-1) / size)
        else:
            weight = (score + self.mask).softmax(-1)
        return self.mix((weight @ value).transpose(2, 3).reshape(x.shape)).roll(self.shift, 1)


class _Residual(nn.Sequential):
    def forward(self, x: Tensor) -> Tensor:
        return x + super().forward(x)


def _group(dtype: torch.dtype, layers: int) -> nn.Module:
    steps, bias = [], not dtype.is_complex
    for layer in range(layers):
        activation = _ComplexPReLU() if dtype.is_complex else nn.GELU()
        widen, narrow = _Dense(CHANNELS, 2 * CHANNELS, dtype, 1, bias), _Dense(2 * CHANNELS, CHANNELS, dtype, 1, bias)
        steps.append(_Residual(_norm(dtype), _Attention(dtype, layer % 2 * WINDOW // 2)))
        steps.append(_Residual(_norm(dtype), widen, activation, narrow))
    return _Residual(*steps, _Dense(CHANNELS, CHANNELS, dtype, taps=3))


class Counter(nn.Module):
    """The number of tones, not rounded, from curves `(signal, point)`."""

    def __init__(self) -> None:
        super().__init__()
        layers: list[nn.Module] = [nn.AvgPool1d(COUNTER_POOLING), nn.Conv1d(1, CHANNELS, 25, stride=5, padding=10)]
        for _ in range(COUNTER_BLOCKS):
            layers += [nn.Conv1d(CHANNELS, CHANNELS, 3, padding=1, bias=False), nn.BatchNorm1d(CHANNELS), nn.ReLU()]
        total = nn.Linear(POSITIONS * UPSAMPLING // COUNTER_POOLING // 5, 1)
        nn.init.constant_(total.weight, 0.1)  # a tone counts the same wherever it is
        self.layers = nn.Sequential(*layers, nn.Conv1d(CHANNELS, 1, 1), total)

    def forward(self, curve: Tensor) -> Tensor:
        return self.layers(curve[:, None]).flatten()


class SwinFreq(nn.Module):
    """Curves `(signal, point)` from signals `(signal, sample)`. `method` is `swinfreq` or `cvswinfreq`."""

    def __init__(self, method: str) -> None:
        super().__init__()
        self.is_complex = method == "cvswinfreq"
        dtype = torch.complex64 if self.is_complex else torch.float32
        # The first layer starts as a DFT whose rows interleave, and the first filter passes it on unchanged.
        frequency = curve_bins(POSITIONS * ROWS).reshape(POSITIONS, ROWS).T.ravel() / SAMPLES
        self.transform = _Weight(torch.from_numpy(atoms(-frequency, SAMPLES).astype(np.complex64)))
        taps = 0.5 * torch.randn(3, CHANNELS // ROWS, dtype=torch.complex64)
        taps[:, 0] = torch.tensor([0, 1, 0])
        self.filters = _Weight(taps)
        groups = (_group(dtype, 2 if self.is_complex else 4) for _ in range(3))
        self.body = _Residual(_norm(dtype), *groups, _norm(dtype), _Dense(CHANNELS, CHANNELS, dtype, taps=3))
        self.draw = nn.ConvTranspose1d(CHANNELS, 1, UPSAMPLING + 2, stride=UPSAMPLING, padding=1, bias=False)
        nn.init.zeros_(self.draw.weight)
        self.counter = Counter()

    def forward(self, signal: Tensor) -> Tensor:
        rows = (signal @ self.transform().T).view(len(signal), ROWS, POSITIONS) * (0.3 / SAMPLES**0.5)
        x = (functional.pad(rows, (1, 1)).unfold(-1, 3, 1) @ self.filters()).permute(0, 2, 3, 1).flatten(2)
        x = _magnitude(self.body(x)) if self.is_complex else self.body(_magnitude(x))
        return 0.25 * self.draw(x.mT)[:, 0]
