"""Count the coughs in a recording of any length. `counter.md` is the shipped model's card."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import numpy as np
import safetensors.numpy
from scipy.special import expit

from audio_frontend.coughs import network
from audio_frontend.decoding.streaming import frame_outputs
from audio_frontend.events.detection import EventRule, EventStream, highest_mean
from audio_frontend.events.event import Event
from audio_frontend.files import write_bytes
from audio_frontend.settings import SAMPLE_RATE

MODEL = Path(__file__).with_name("counter.safetensors")
FORMAT_VERSION = 1
LABEL = "cough"
STEP_SECONDS = 30
BOUT_PAUSE_SECONDS = 2.0
"""Coughs with no longer a pause between them are one bout."""
EVIDENCE_SECONDS = 0.2
"""A recording, or an event, is judged by the stretch of this length that is most like a cough."""


@dataclass(frozen=True)
class Bout:
    start: float
    end: float
    coughs: int


@dataclass(frozen=True)
class CoughCount:
    """`levels_db` is the mean sound level of each `STEP_SECONDS`, in dB below full scale."""

    seconds: float
    coughs: list[Event]
    levels_db: list[float]

    def __str__(self) -> str:
        coughs, bouts = len(self.coughs), len(self.bouts)
        if not coughs:
            return "no cough"
        return f"{coughs:,} {'cough' if coughs == 1 else 'coughs'} in {bouts:,} {'bout' if bouts == 1 else 'bouts'}"

    @property
    def hours(self) -> float:
        return self.seconds / 3600

    @property
    def per_hour(self) -> float:
        return len(self.coughs) / self.hours if self.coughs else 0.0

    @property
    def bouts(self) -> list[Bout]:
        bouts: list[Bout] = []
        for cough in self.coughs:
            if bouts and round(cough.start - bouts[-1].end, 6) <= BOUT_PAUSE_SECONDS:
                bouts[-1] = Bout(bouts[-1].start, cough.end, bouts[-1].coughs + 1)
            else:
                bouts.append(Bout(cough.start, cough.end, 1))
        return bouts


@dataclass(frozen=True)
class Counter:
    """Networks whose logits are averaged. `slope` and `intercept` turn a recording's `evidence` into a logit."""

    members: Sequence[network.Weights]
    rule: EventRule
    slope: float = 1.0
    intercept: float = 0.0

    def frames(self, samples: np.ndarray) -> np.ndarray:
        """(frames, 3) of one window: the cough logit, the onset logit and the power."""
        power = network.mel_power(samples)
        inputs = network.network_input(power)
        logits = np.mean([network.logits(weights, inputs) for weights in self.members], axis=0)
        return np.column_stack([logits, power.sum(axis=1).reshape(-1, network.STRIDE).mean(axis=1)])

    def stream(self, blocks: Iterable[np.ndarray]) -> Iterable[np.ndarray]:
        """`frames` of a recording of any length, `STEP_SECONDS` at a time."""
        step = round(STEP_SECONDS / network.HOP_SECONDS)
        return frame_outputs(
            blocks, self.frames, hop=network.HOP, step_frames=step, context_frames=network.CONTEXT_FRAMES
        )

    def count(self, blocks: Iterable[np.ndarray]) -> CoughCount:
        """`blocks` are mono at 16 kHz, with a full scale of 1."""
        samples = 0

        def measured() -> Iterable[np.ndarray]:
            nonlocal samples
            for block in blocks:
                samples += len(block)
                yield block

        events = EventStream(self.rule, network.HOP_SECONDS, LABEL)
        coughs, levels_db = [], []
        for frames in self.stream(measured()):
            coughs += events.push(expit(frames[:, 0]), expit(frames[:, 1]))
            levels_db.append(10 * math.log10(frames[:, 2].mean() + 1e-12))
        coughs += events.finish()
        seconds = samples / SAMPLE_RATE
        # The last frame may reach beyond the last sample.
        coughs = [Event(cough.start, min(cough.end, seconds), LABEL, cough.score) for cough in coughs]
        return CoughCount(seconds, coughs, levels_db)

    def evidence(self, samples: np.ndarray) -> float:
        """The highest mean cough logit over `EVIDENCE_SECONDS`."""
        logits = np.concatenate([frames[:, 0] for frames in self.stream([samples])])
        return highest_mean(logits, round(EVIDENCE_SECONDS / network.HOP_SECONDS))

    def probability(self, samples: np.ndarray) -> float:
        """That a recording holds a cough."""
        return float(expit(self.slope * self.evidence(samples) + self.intercept)) if len(samples) else 0.0


def write_counter(path: Path, counter: Counter, credits: str) -> None:
    tensors = {name: np.stack([weights[name] for weights in counter.members]) for name in counter.members[0]}
    about = {
        "format_version": FORMAT_VERSION,
        "rule": asdict(counter.rule),
        "slope": counter.slope,
        "intercept": counter.intercept,
        "credits": credits,
    }
    halved = {name: tensor.astype(np.float16) for name, tensor in tensors.items()}
    write_bytes(path, safetensors.numpy.save(halved, {"about": json.dumps(about)}))


@cache
def read_counter(path: Path = MODEL) -> Counter:
    with safetensors.safe_open(path, "np") as file:
        about = json.loads(file.metadata()["about"])
        tensors = {name: file.get_tensor(name).astype(np.float32) for name in file.keys()}  # noqa: SIM118
    members = [dict(zip(tensors, member, strict=True)) for member in zip(*tensors.values(), strict=True)]
    return Counter(members, EventRule(**about["rule"]), about["slope"], about["intercept"])
