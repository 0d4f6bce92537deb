"""The BiLSTM with an output for each frame."""

from dataclasses import asdict, dataclass

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.weights import Weights
from downstream.classifiers.bilstm import BiLstm
from downstream.events.tracks import ONSET, frame_count

USUAL_HOP = 160
"""Nearly every front end has a frame in some multiple of 10 ms."""
FEWEST_FOR_STATISTICS = 4
KERNEL = 5


@dataclass(frozen=True)
class Regridding:
    """From a front end's frames, one in `source_hop` samples, to one frame in `hop` samples."""

    source_hop: float
    hop: int

    @classmethod
    def measured(cls, samples: int, frames: int, hop: int) -> "Regridding":
        """From the number of frames that a clip gave, which is off by one or two at the clip's ends."""
        ratio = samples / frames
        usual = max(1, round(ratio / USUAL_HOP)) * USUAL_HOP
        return cls(usual if abs(samples / usual - frames) <= 3 else ratio, hop)

    def __call__(self, frames: Tensor, samples: int) -> Tensor:
        """One window's (frames, values) on the new grid, less their mean over the window.

        That removes the colour of the microphone. Where many frames become one, their deviation and their maximum
        stand beside their mean, so that a crackle is not averaged away.
        """
        count = frame_count(samples, self.hop)
        merged = max(1, round(self.hop / self.source_hop))
        middles = (torch.arange(count * merged, device=frames.device) + 0.5) * (self.hop / merged)
        rows = (middles / self.source_hop).long().clamp(max=len(frames) - 1)
        groups = (frames - frames.mean(dim=0))[rows].view(count, merged, -1)
        mean = groups.mean(dim=1)
        if merged < FEWEST_FOR_STATISTICS:
            return mean
        deviation = (groups - mean[:, None]).square().mean(dim=1).sqrt()
        return torch.cat([mean, deviation, groups.amax(dim=1)], dim=1)


class Tagger(nn.Module):
    """A projection to `hidden` values, a convolution over time, the BiLSTM, and three logits for each track.

    There is a track for each class, and a last one for a mark of any kind. That one learns the ends of a breath from
    the normal breaths too, and a class's starts and ends are the geometric mean of its own and that track's.
    """

    mean: Tensor
    scale: Tensor

    def __init__(self, settings: BiLstm, regridding: Regridding, width: int, classes: int) -> None:
        super().__init__()
        self.regridding, self.classes, self.dropout = regridding, classes, settings.dropout
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("scale", torch.ones(width))
        self.project = nn.Linear(width, settings.hidden)
        self.convolution = nn.Conv1d(settings.hidden, settings.hidden, KERNEL, padding=KERNEL // 2)
        self.activation = nn.ReLU() if settings.activation == "relu" else nn.Tanh()
        self.lstm = nn.LSTM(settings.hidden, settings.cells, settings.layers, batch_first=True, bidirectional=True)
        self.head = nn.Linear(2 * settings.cells, 3 * (classes + 1))

    def forward(self, frames: Tensor) -> Tensor:
        """(batch, frames, values) to (batch, frames, classes + 1, 3). Dropout takes a value from all the frames."""
        scale = F.dropout(self.scale.expand(len(frames), 1, -1), self.dropout, self.training)
        x = self.activation(self.project((frames - self.mean) * scale))
        x = x + self.activation(self.convolution(x.transpose(1, 2))).transpose(1, 2)
        with torch.autocast(x.device.type, enabled=False):
            return self.head(self.lstm(x.float())[0]).unflatten(2, (-1, 3))

    def tracks(self, frames: Tensor, samples: int) -> np.ndarray:
        return self.tracks_on_device(frames, samples).cpu().numpy()

    @torch.no_grad()
    def tracks_on_device(self, frames: Tensor, samples: int) -> Tensor:
        """The (frames, classes, 3) tracks of one window, from its front end's (frames, values)."""
        logits = self(self.regridding(frames.float(), samples)[None])
        tracks, any_mark = logits[0].sigmoid().split(self.classes, dim=1)
        boundaries = (tracks[..., ONSET:] * any_mark[..., ONSET:]).sqrt()
        return torch.cat([tracks[..., :ONSET], boundaries], dim=2)

    def weights(self) -> Weights:
        return Weights(self.state_dict(), {"target": "events", "classes": self.classes, **asdict(self.regridding)})

    @classmethod
    def load(cls, settings: BiLstm, weights: Weights) -> "Tagger":
        about = weights.about
        regridding = Regridding(about["source_hop"], about["hop"])
        tagger = cls(settings, regridding, len(weights.tensors["mean"]), about["classes"])
        tagger.load_state_dict(weights.tensors)
        return tagger.eval()
