"""The two networks as one PyTorch model, for training and for CUDA."""

import copy
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.tones.safe.networks import SENet, TFINet
from radar_safe.tones.safe.views import View
from radar_safe.tones.weights_file import device, load_weights


class SafeModel(nn.Module):
    def __init__(self, method: str) -> None:
        super().__init__()
        self.method = method
        self.tfinet, self.senet = TFINet(extended=method == "safe"), SENet()
        self.cfar_factor = nn.Buffer(torch.ones(()))  # for `safe-paper`: set on noise when training ends

    @property
    def knows_room(self) -> bool:
        return bool(self.tfinet.room.any())

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=self.tfinet.room.device)

    def log_odds(self, view: View, attention: bool = True) -> Tensor:
        return self.tfinet(*map(self.tensor, (view.image, view.profiles, view.frequency)), attention)

    def fr_mul(self, view: View, log_odds: Tensor) -> Tensor:
        return self.tensor(view.projection) * log_odds.sigmoid()

    @torch.inference_mode()
    def run_tfinet(self, view: View, without: frozenset[str] = frozenset()) -> np.ndarray:
        """The log-odds `(signal, column)` of a tone."""
        if "network" in without:
            return np.full(view.projection.shape, np.inf)
        return self.log_odds(view, "attention" not in without).cpu().numpy().astype(float)

    @torch.inference_mode()
    def run_senet(self, fr_mul: np.ndarray, samples: int) -> np.ndarray:
        """The SNR in dB `(signal, column)` of one sample."""
        return self.senet(self.tensor(fr_mul), 10 * np.log10(samples)).cpu().numpy().astype(float)

    def folded(self) -> "SafeModel":
        """A copy for inference, with each batch norm folded into the convolution before it."""
        model = copy.deepcopy(self).eval()
        for stage in list(model.modules()):
            if isinstance(stage, nn.Sequential) and isinstance(norm := stage[1], nn.BatchNorm2d):
                convolution = cast(nn.Conv2d, stage[0])
                stage[0], stage[1] = fuse_conv_bn_eval(convolution, norm, convolution.transposed), nn.Identity()
        return model


def read_model(method: str, path: PathLike | None = None) -> SafeModel:
    """The trainable model stored at `path`, or the shipped one."""
    with torch.random.fork_rng([]):  # the caller's random stream stays as it was
        model = SafeModel(method)
    try:
        model.load_state_dict(load_weights(method, path)[0])
    except RuntimeError as error:
        remedy = "Give the file that `radar-safe train` wrote, not its checkpoint"
        raise RadarSafeError(path or method, "does not fit the networks", remedy) from error
    return model.to(device()).eval()
