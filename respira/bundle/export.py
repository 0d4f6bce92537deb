"""Export a bundle to ONNX: for each sound, one graph from a waveform to its score, with the cleaning and the checks."""

import importlib.util
import io
import math
import re
import warnings
from collections.abc import Callable, Collection
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend import cleaning
from audio_frontend.audio import SILENCE
from audio_frontend.cleaning import ArrayOps, clip_bounds, clip_count, is_cough
from audio_frontend.coughs.traceable import CoughProbability
from audio_frontend.errors import UserError
from audio_frontend.files import check_outputs, write_bytes, write_text
from audio_frontend.settings import SAMPLE_RATE
from respira.bundle.format import CARD, NOT_A_DEVICE, Bundle
from respira.bundle.input_checks import NO_COUGH, TOO_LONG, UNFAMILIAR
from respira.bundle.scorer import Head, Scorer

FORMAT_VERSION = 1
OPSET = 17
GRAPH_SIGNATURE = rb".*sample_rate.{,20}sound.{,200}format_version"
EXAMPLE = """import sys, numpy as np, onnxruntime, soundfile

session = onnxruntime.InferenceSession(sys.argv[1])
wanted = int(session.get_modelmeta().custom_metadata_map["sample_rate"])
audio, rate = soundfile.read(sys.argv[2], always_2d=True)
x, seconds = audio.mean(axis=1) - audio.mean(), len(audio) // rate + 2
if rate != wanted:  # resample through the spectrum, over whole seconds so that the ratio is exact
    x = np.fft.irfft(np.fft.rfft(x, seconds * rate), seconds * wanted)[: round(len(x) * wanted / rate)]
print(*session.run(None, {"waveform": x.astype(np.float32)}))
"""


def _pad_to(samples: Tensor, length: int) -> Tensor:
    wanted = torch.clamp(samples.shape[0], min=length)  # type: ignore[call-overload]  # a tensor when traced
    return F.pad(samples, (0, length))[:wanted]


def _convolve(samples: Tensor, taps: np.ndarray) -> Tensor:
    return F.conv1d(samples[None, None], torch.tensor(taps)[None, None], padding=len(taps) // 2)[0, 0]


def _near_loud(samples: Tensor, threshold: float, margin: int) -> Tensor:
    loud_so_far = F.pad((samples.abs() > threshold).long(), (margin + 1, margin)).cumsum(0)
    is_near = loud_so_far[2 * margin + 1 :] > loud_so_far[: -2 * margin - 1]
    return samples[is_near.nonzero()[:, 0]]


TRACEABLE = ArrayOps[Tensor](
    pad_to=_pad_to,
    convolve=_convolve,
    divide_by_peak=lambda samples: samples / samples.abs().max(),
    near_loud=_near_loud,
)


class _Step(nn.Module):
    """A function to trace, with the module whose weights it reads."""

    def __init__(self, function: Callable[[Tensor], object], weights: nn.Module | None) -> None:
        super().__init__()
        self.function, self.weights = function, weights

    def forward(self, x: Tensor) -> object:
        return self.function(x)


def _traced(function: Callable[[Tensor], object], example: Tensor, weights: nn.Module | None = None) -> nn.Module:
    return torch.jit.trace(_Step(function, weights).eval(), example, check_trace=False)


def _resampled(samples: Tensor, rate: int) -> Tensor:
    """To 16 kHz, by a polyphase windowed sinc."""
    if rate == SAMPLE_RATE:
        return samples
    up, down = Fraction(SAMPLE_RATE, rate).as_integer_ratio()
    cutoff = 0.95 * min(1, up / down)
    width = math.ceil(64 / cutoff)
    times = np.arange(-width, width + down) - np.arange(up)[:, None] * down / up
    taps = cutoff * np.sinc(cutoff * times) * np.cos(np.pi / 2 * (times / width).clip(-1, 1)) ** 2
    padded = F.pad(samples, (width, width + down))[None, None]
    return F.conv1d(padded, torch.tensor(taps, dtype=torch.float32)[:, None], stride=down)[0].T.reshape(-1)


class ScoringGraph(nn.Module):
    """A waveform's score and probabilities, or NaN where `predict` would give a status. `allowed` ones are scored.

    Its steps are traced. It is scripted itself, because the number of clips depends on the recording.
    """

    def __init__(self, scorer: Scorer, sound: str, rate: int, allowed: Collection[str]) -> None:
        super().__init__()
        bundle, settings, check = scorer.bundle, scorer.bundle.clean, scorer.checks[sound]
        limits = {status: limit for status, limit in check.limits.items() if status not in allowed}
        is_span = bundle.training.span_seconds > 0
        self.silence = SILENCE
        self.shortest = 0 if is_span else round(settings.shortest_seconds * rate)
        self.least_sound = 0 if is_span else round(settings.min_sound_seconds * rate)
        self.most_samples = limits.get(TOO_LONG, math.inf) * rate
        self.longest_clip = round(settings.max_clip_seconds * rate)
        judges = nn.ModuleDict()
        if check.novelty and UNFAMILIAR in limits:
            judges[UNFAMILIAR] = check.novelty
        if check.counter and NO_COUGH in limits:
            judges[NO_COUGH] = CoughProbability(check.counter)

        def clean(waveform: Tensor) -> tuple[Tensor, Tensor]:
            """What the networks hear, and the part of it that is sound."""
            waveform = waveform - waveform.double().mean().float()  # as the decoder does
            if is_span:
                whole = cleaning.normalise_span(waveform, rate, settings, TRACEABLE)
                return whole, whole
            whole = cleaning.normalise(waveform, rate, settings, TRACEABLE)
            loud = cleaning.loud_part(whole, rate, settings, TRACEABLE)
            return whole if settings.activity_for(sound) == "none" else loud, loud

        def judge(clip: Tensor) -> Tensor:
            """1 or 0: whether a clip is unfamiliar, and whether it lacks a cough."""
            heard, never = _resampled(clip, rate), clip[0] > math.inf
            is_far = judges[UNFAMILIAR](heard) > limits[UNFAMILIAR] if UNFAMILIAR in judges else never
            no_cough = judges[NO_COUGH](heard) < limits[NO_COUGH] if NO_COUGH in judges else never
            return torch.stack([is_far, no_cough]).float()

        def answer(scores: Tensor) -> tuple[Tensor, Tensor]:
            return scorer.head.graph_outputs(scorer.combine({sound: [scores]}, is_case=False))

        self.example = torch.randn(2 * rate, generator=torch.Generator().manual_seed(0))
        (scores,) = scorer(sound, [{rate: self.example}])
        self.shape = list(scores.shape)
        self.clean = _traced(clean, self.example)
        self.judge = _traced(judge, self.example, judges)
        self.score_clip = _traced(lambda clip: scorer(sound, [{rate: clip}])[0], self.example, scorer)
        self.answer = _traced(answer, scores)

    def forward(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        scores, refusal = torch.zeros(self.shape), torch.full([], float("nan"))
        if waveform.shape[0] >= self.shortest and waveform.shape[0] <= self.most_samples:  # noqa: SIM102
            if bool(waveform.max() - waveform.min() > self.silence):
                samples, sound = self.clean(waveform)
                if sound.shape[0] >= self.least_sound:
                    scores, faults = self._means_over_clips(samples)
                    refusal = torch.where((faults[0] > 0.5) | (faults[1] >= 1), refusal, torch.zeros([]))
        score, probabilities = self.answer(scores)
        return score + refusal, probabilities + refusal

    def _means_over_clips(self, samples: Tensor) -> tuple[Tensor, Tensor]:
        count = clip_count(samples.shape[0], self.longest_clip)
        scores, faults = torch.zeros(self.shape), torch.zeros(2)
        for index in range(count):
            start, stop = clip_bounds(samples.shape[0], index, count)
            scores = scores + self.score_clip(samples[start:stop])
            faults = faults + self.judge(samples[start:stop])
        return scores / count, faults / count


def _spell_out_aliases(graph: Any) -> None:
    """The exporter stores equal weights once, and onnxruntime warns of each alias that a branch reads."""
    stored = {tensor.name: tensor for tensor in graph.initializer}
    for node in [node for node in graph.node if node.op_type == "Identity" and node.input[0] in stored]:
        alias = graph.initializer.add()
        alias.CopyFrom(stored[node.input[0]])
        alias.name = node.output[0]
        graph.node.remove(node)


def _sample_rate(bundle: Bundle, sound: str) -> int:
    """The one rate that a sound's graph takes. Raises `UserError` for what a graph cannot hold."""
    settings = bundle.clean
    if settings.activity_for(sound) == "webrtc" or (settings.segmenter and is_cough(sound)):
        raise UserError(
            "ONNX has no WebRTC detector and no cough segmenter. Train without them, or use respira predict."
        )
    for name, member in bundle.members[sound].items():
        if not member.front_end.exports:
            raise UserError(
                f"The system '{name}' has a front end of kind {member.front_end.kind}, which another library runs, "
                "so it cannot go into a graph. Leave it out of ensemble.members, or use respira predict."
            )
    rate, *others = {member.front_end.rate for member in bundle.members[sound].values()}
    if others:
        raise UserError(
            "The ensemble's members hear different sample rates, and a graph takes one. Use respira predict."
        )
    return rate


def _graph(bundle: Bundle, head: Head, sound: str, allowed: Collection[str]) -> bytes:
    import onnx

    rate = _sample_rate(bundle, sound)
    scorer, file = Scorer(bundle, head, [sound]), io.BytesIO()
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        module = ScoringGraph(scorer, sound, rate, allowed)
        torch.onnx.export(
            torch.jit.script(module),
            (module.example,),
            file,  # type: ignore[arg-type]
            dynamo=False,
            opset_version=OPSET,
            input_names=["waveform"],
            output_names=["score", "probabilities"],
            dynamic_axes={"waveform": {0: "samples"}},
        )
    graph = onnx.load_from_string(file.getvalue())
    _spell_out_aliases(graph.graph)
    about = {"sample_rate": str(rate), "sound": sound, "format_version": str(FORMAT_VERSION)}
    onnx.helper.set_model_props(graph, about | head.graph_metadata(bundle.unit_of([sound], is_case=False)))
    if not head.classes:
        graph.graph.output.pop()
    return graph.SerializeToString()


def export_onnx(bundle: Bundle, head: Head, target: Path, allowed: Collection[str] = ()) -> list[Path]:
    """Audio that would get one of the `allowed` statuses is scored."""
    if importlib.util.find_spec("onnx") is None:
        raise UserError("Export needs the onnx package. Install it: pip install onnx onnxruntime")
    graphs = {sound: target / f"{Path(sound).name}.onnx" for sound in bundle.sounds}
    check_outputs("--onnx", graphs.values(), GRAPH_SIGNATURE)
    check_outputs("--onnx", [target / "example.py"], re.escape(EXAMPLE.encode()) + rb"\Z")
    check_outputs("--onnx", [target / CARD], rb"# Model card.*" + NOT_A_DEVICE.encode())
    files = [write_bytes(path, _graph(bundle, head, sound, allowed)) for sound, path in graphs.items()]
    if (card := bundle.folder / CARD).is_file():
        files.append(write_bytes(target / CARD, card.read_bytes()))
    return [*files, write_text(target / "example.py", EXAMPLE)]
