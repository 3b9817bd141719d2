"""TFINet, which finds the tones in an MLTS image, and SENet, which estimates their SNR."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from radar_safe.tones.safe.views import SAFE_PROFILES, TILE

_CHANNELS = (8, 16, 24, 32)
_TIME_STRIDES = (2, 2, 1, 1)
_ROOM_CELLS = 600


class FrequencySelfAttention(nn.Module):
    """Equations 6 to 11: in each channel, a column's values along time are its query, key and value.

    Columns attend within stretches as wide as the paper's image, so that the cost grows only in step with the band.
    """

    def __init__(self, tokens: int) -> None:
        super().__init__()
        self.tokens = tokens
        self.gamma = nn.Parameter(torch.full((), 0.1))

    def forward(self, features: Tensor) -> Tensor:
        batch, channels, rows, _ = features.shape
        channels, rows = int(channels), int(rows)  # constants in the exported graph, which then has fewer steps
        tokens = features.transpose(2, 3).reshape(batch, -1, self.tokens, rows).contiguous()
        attended = functional.scaled_dot_product_attention(tokens, tokens, tokens, scale=rows**-0.5)
        return features + self.gamma * attended.reshape(batch, channels, -1, rows).transpose(2, 3)


class ContextBlock(nn.Module):
    """A residual block along frequency that also sees the whole band, so that its threshold can adapt to the signal."""

    def __init__(self, channels: int, dilation: int) -> None:
        super().__init__()
        self.local = nn.Sequential(
            nn.Conv2d(channels, channels, (1, 5), padding=(0, 2 * dilation), dilation=(1, dilation)),
            nn.BatchNorm2d(channels),
        )
        self.overall = nn.Sequential(nn.Linear(2 * channels, channels), nn.ReLU(), nn.Linear(channels, channels))
        self.mix = nn.Conv2d(channels, channels, 1)

    def forward(self, features: Tensor, in_band: Tensor) -> Tensor:
        inside = features.relu() * in_band
        summary = torch.cat([inside.sum((2, 3)) / in_band.sum((2, 3)), inside.amax((2, 3))], dim=1)
        return features + self.mix((self.local(features) + self.overall(summary)[..., None, None]).relu())


class TFINet(nn.Module):
    """The U-Net, frequency self-attention and head of equations 5 to 14; `extended` adds what `safe` needs."""

    def __init__(self, extended: bool) -> None:
        super().__init__()
        self.down, self.attention, self.up = nn.ModuleList(), nn.ModuleList(), nn.ModuleList()
        for level, (narrow, wide) in enumerate(pairwise((2 if extended else 1, *_CHANNELS))):
            stride, restored = (_TIME_STRIDES[level], 2), narrow if level else _CHANNELS[0]
            self.down.append(_stage(nn.Conv2d(narrow, wide, (3, 5), stride, (1, 2))))
            self.attention.append(FrequencySelfAttention(TILE >> (level + 1)))
            self.up.append(_stage(nn.ConvTranspose2d(2 * wide, restored, (stride[0], 4), stride, (0, 1))))
        width = 32 if extended else _CHANNELS[0]
        self.widen = nn.Conv2d(_CHANNELS[0] + SAFE_PROFILES, width, (1, 5), padding=(0, 2)) if extended else None
        self.context = nn.ModuleList(ContextBlock(width, dilation) for dilation in ((1, 3, 1, 1) if extended else ()))
        self.head = nn.Sequential(nn.Conv2d(width, 2, (1, 5), padding=(0, 2)), nn.BatchNorm2d(2))
        # Log-odds by frequency. Zero as shipped; fine-tuning learns here where a room's own echoes lie.
        self.room = nn.Parameter(torch.zeros(_ROOM_CELLS), requires_grad=False)

    def forward(self, image: Tensor, profiles: Tensor, frequency: Tensor, attention: bool = True) -> Tensor:
        """The log-odds `(signal, column)` of a tone; their sigmoid is the softmax of equation 14."""
        skips = []
        features = image.contiguous(memory_format=torch.channels_last)
        for down, attend in zip(self.down, self.attention, strict=True):
            features = down(features)
            skips.append(attend(features) if attention else features)
        for up in reversed(self.up):
            features = up(torch.cat([features, skips.pop()], dim=1))
        features = features.mean(dim=2, keepdim=True)
        if self.widen is not None:
            profiles = profiles[:, :, None]
            features = torch.cat([features, profiles], dim=1).contiguous(memory_format=torch.channels_last)
            features = self.widen(features)
            for block in self.context:
                features = block(features, profiles[:, -1:])
        tone, noise = self.head(features)[:, :, 0].unbind(dim=1)
        return tone - noise + self.room[(frequency * _ROOM_CELLS).round().long() % _ROOM_CELLS]


class SENet(nn.Module):
    """One transformer layer over the columns of FR_MUL (equation 16)."""

    def __init__(self, width: int = 16) -> None:
        super().__init__()
        self.expand = nn.Linear(9, width)
        self.query_key_value = nn.Linear(width, 3 * width)
        self.gamma = nn.Parameter(torch.ones(()))
        self.out = nn.Sequential(nn.Linear(width, 2 * width), nn.ReLU(), nn.Linear(2 * width, 1))

    def forward(self, fr_mul: Tensor, bin_gain_db: float | Tensor) -> Tensor:
        """The SNR in dB `(signal, column)` of one sample; `bin_gain_db` is what the DFT adds to it."""
        level = functional.pad((fr_mul + 0.01).log10(), (4, 4), value=-2.0)
        patches = functional.conv1d(level[:, None], self.expand.weight[:, None], self.expand.bias).transpose(1, 2)
        tokens = patches.relu().reshape(-1, self.expand.out_features)  # in two axes, a layer is a single product
        parts = zip(self.query_key_value.weight.chunk(3), self.query_key_value.bias.chunk(3), strict=True)
        query, key, value = (functional.linear(tokens, *part).reshape(-1, 1, TILE, len(part[1])) for part in parts)
        attended = functional.scaled_dot_product_attention(query, key, value, scale=self.expand.out_features**-0.5)
        return 10 * (self.out(tokens + self.gamma * attended.reshape_as(tokens)).reshape_as(fr_mul) + 1.5) - bin_gain_db


def _stage(convolution: nn.Conv2d | nn.ConvTranspose2d) -> nn.Sequential:
    return nn.Sequential(convolution, nn.BatchNorm2d(convolution.out_channels), nn.ReLU())
