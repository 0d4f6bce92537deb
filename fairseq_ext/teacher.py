"""A frozen Whisper as a second loss: the student predicts its hidden states, as in M2D-X (Niizumi et al. 2024)."""

import math
from typing import cast

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.front_ends import hub
from audio_frontend.front_ends.whisper import Whisper, WhisperEncoder
from audio_frontend.kernels.compute import autocast
from audio_frontend.kernels.layers import freeze
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.weights import Weights

LAYERS = (1, 2, 3)
WHISPER_SECONDS = 30


def read_teacher(source: str) -> tuple[Whisper, Weights]:
    front_end = Whisper(source=source, layers=LAYERS[: hub.read_config(source, "whisper")["encoder_layers"]])
    return front_end, front_end.weights()


class Teacher:
    """It is no `nn.Module`, so its weights stay out of the optimiser and the checkpoints."""

    def __init__(self, source: str) -> None:
        front_end, weights = read_teacher(source)
        self.network = cast(WhisperEncoder, front_end.network(weights))
        self.width = len(front_end.layers) * self.network.positions.shape[1]
        self.is_frozen = False

    @torch.no_grad()
    def targets(self, audio: Tensor, frames: int, dtype: torch.dtype) -> Tensor:
        """(batch, frames, width), for (batch, samples) of audio at its true speed.

        Each value is standardised over the batch. Running statistics would differ from rank to rank.
        """
        if not self.is_frozen:
            freeze(self.network, audio.device, dtype)
            self.is_frozen = True
        pieces = audio.tensor_split(math.ceil(audio.shape[1] / SAMPLE_RATE / WHISPER_SECONDS), dim=1)
        states = torch.cat([self._states(piece) for piece in pieces], dim=1)
        pooled = F.adaptive_avg_pool1d(states.mT, frames).mT
        return (pooled - pooled.mean(dim=(0, 1))) / pooled.std(dim=(0, 1)).clamp(min=1e-3)

    def _states(self, audio: Tensor) -> Tensor:
        """Without Whisper's positions, which say nothing of the sound."""
        states = self.network(audio).float()
        return states - self.network.positions[: states.shape[1]].repeat(1, len(self.network.layers))


class TeacherLoss(nn.Module):
    """The mean Huber loss of a linear prediction of the teacher's states, over masked and unmasked frames alike."""

    def __init__(self, source: str, student_width: int, lr_factor: float) -> None:
        super().__init__()
        self.teacher = Teacher(source)
        self.head = nn.Linear(student_width, self.teacher.width)
        for parameter in self.head.parameters():
            vars(parameter)["lr_factor"] = lr_factor

    def forward(self, student: Tensor, audio: Tensor, dtype: torch.dtype) -> Tensor:
        targets = self.teacher.targets(audio, student.shape[1], dtype)
        with autocast(student.device, dtype):
            predicted = self.head(student.float())
        return F.huber_loss(predicted.float(), targets)
