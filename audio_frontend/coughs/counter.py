"""Count the coughs in a recording of any length. `counter.md` is the shipped model's card."""

import json
import math
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from scipy.special import expit

from audio_frontend.activity import peak
from audio_frontend.coughs import network
from audio_frontend.coughs.count import STEP_SECONDS, CoughCount, in_sure_bouts
from audio_frontend.decoding.reader import from_array
from audio_frontend.decoding.streaming import AudioStream, frame_outputs
from audio_frontend.errors import Rejected, UserError
from audio_frontend.events.detection import EventRule, EventStream, highest_mean
from audio_frontend.files import write_bytes
from audio_frontend.settings import DEFAULT_LIMITS, SAMPLE_RATE, Limits

MODEL = Path(__file__).with_name("counter.safetensors")
FORMAT_VERSION = 2
LABEL = "cough"
EVIDENCE_SECONDS = 0.2
"""A recording, or an event, is judged by the stretch of this length that is most like a cough."""
CHANCE_WEIGHT, SHORTEST_SECONDS = 0.75, 0.5
"""A long recording has more chances of a false alarm, so its evidence falls by this weight of its log length."""
LEVEL = 0.25
"""A recording is judged at this peak, so the answer does not depend on the gain."""


@dataclass(frozen=True)
class Counter:
    """The network, the rule that makes events of its frames, and the line from a recording's `evidence` to a logit.

    A bout counts if one of its coughs reaches `sure_score`.
    """

    weights: network.Weights
    rule: EventRule
    sure_score: float = 0.0
    slope: float = 1.0
    intercept: float = 0.0

    def frames(self, samples: np.ndarray) -> np.ndarray:
        """(frames, 3) of one window: the cough logit, the onset logit and the power."""
        power, margin = network.mel_power(samples), network.MARGIN_FRAMES
        inputs = network.network_input(np.pad(power, ((margin * network.STRIDE,) * 2, (0, 0))))
        logits = network.logits(self.weights, inputs)[margin:-margin]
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
        coughs, powers = [], [np.zeros(0, np.float32)]
        for frames in self.stream(measured()):
            coughs += events.push(expit(frames[:, 0]), expit(frames[:, 1]))
            powers.append(frames[:, 2].copy())
        coughs = in_sure_bouts(coughs + events.finish(), self.sure_score)
        seconds = samples / SAMPLE_RATE
        # The last frame may reach beyond the last sample.
        coughs = [replace(cough, end=min(cough.end, seconds)) for cough in coughs]
        return CoughCount.of(seconds, coughs, np.concatenate(powers))

    def evidence(self, samples: np.ndarray) -> float:
        """The highest mean cough logit over `EVIDENCE_SECONDS`, less what the length allows by chance."""
        scaled = samples / np.float32((peak(samples) or 1) / LEVEL)
        logits = np.concatenate([frames[:, 0] for frames in self.stream([scaled])])
        chance = CHANCE_WEIGHT * math.log(max(1, len(logits) * network.HOP_SECONDS / SHORTEST_SECONDS))
        return highest_mean(logits, round(EVIDENCE_SECONDS / network.HOP_SECONDS)) - chance

    def probability(self, samples: np.ndarray) -> float:
        """That a recording holds a cough. `samples` are mono at 16 kHz."""
        return float(expit(self.slope * self.evidence(samples) + self.intercept)) if len(samples) else 0.0


def write_counter(path: Path, counter: Counter, credits: str) -> None:
    about = {
        "format_version": FORMAT_VERSION,
        "rule": asdict(counter.rule),
        "sure_score": counter.sure_score,
        "slope": counter.slope,
        "intercept": counter.intercept,
        "credits": credits,
    }
    halved = {name: tensor.astype(np.float16) for name, tensor in counter.weights.items()}
    write_bytes(path, safetensors.numpy.save(halved, {"about": json.dumps(about)}))


@cache
def read_counter(path: Path = MODEL) -> Counter:
    with safetensors.safe_open(path, "np") as file:
        about = json.loads(file.metadata()["about"])
        weights = {name: file.get_tensor(name).astype(np.float32) for name in file.keys()}  # noqa: SIM118
    return Counter(weights, EventRule(**about["rule"]), about["sure_score"], about["slope"], about["intercept"])


def count_coughs(audio: Any, sample_rate: int | None = None, limits: Limits = DEFAULT_LIMITS) -> CoughCount:
    """Of one file, or of one array at `sample_rate` with a full scale of 1. Raises `UserError` if it is of no use."""
    is_path = isinstance(audio, str | os.PathLike)
    if not is_path and (getattr(audio, "ndim", 0) not in (1, 2) or sample_rate is None):
        raise UserError("Give one path, or one array of (samples,) or (channels, samples) with its sample_rate.")
    try:
        if is_path:
            return read_counter().count(AudioStream(Path(audio), limits=limits))
        samples = np.asarray(audio)
        if samples.dtype.kind == "i":
            samples = samples / np.float32(np.iinfo(samples.dtype).max)
        limits = replace(limits, audio_seconds=limits.stream_seconds)
        return read_counter().count([from_array(samples, sample_rate or 0, limits=limits).samples])
    except Rejected as rejected:
        raise UserError(f"{audio if is_path else 'The array'} cannot be counted ({rejected}).") from None
