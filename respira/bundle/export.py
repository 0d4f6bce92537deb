"""Export a bundle to ONNX: for each sound, one graph from a waveform to its score, cleaning included."""

import importlib.util
import io
import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from downstream.classes import SMALLEST
from torch import Tensor, nn

from audio_frontend.cleaning import LOW_PASS_TAPS, Cleaning, is_cough, low_pass_filter
from audio_frontend.errors import UserError
from audio_frontend.files import write_bytes, write_text
from downstream.combine import Mix
from downstream.windows import probabilities
from respira.bundle.format import CARD, Bundle, read_bundle, read_weights

FORMAT_VERSION = 1
OPSET = 17
EXAMPLE = """import sys, numpy as np, onnxruntime, soundfile

session = onnxruntime.InferenceSession(sys.argv[1])
wanted = int(session.get_modelmeta().custom_metadata_map["sample_rate"])
audio, rate = soundfile.read(sys.argv[2], always_2d=True)
x, seconds = audio.mean(axis=1) - audio.mean(), len(audio) // rate + 2
if rate != wanted:  # resample through the spectrum, over whole seconds so that the ratio is exact
    x = np.fft.irfft(np.fft.rfft(x, seconds * rate), seconds * wanted)[: round(len(x) * wanted / rate)]
print(*session.run(None, {"waveform": x.astype(np.float32)}))
"""


class Clean(nn.Module):
    """`audio_frontend.cleaning.clean`, in operations that ONNX has. Also gives the number of samples with sound."""

    def __init__(self, settings: Cleaning, sound: str, rate: int) -> None:
        super().__init__()
        self.edge, self.margin = (round(ms * rate / 1000) for ms in (settings.edge_ms, settings.margin_ms))
        self.threshold, self.keeps_silence = settings.threshold, settings.activity_for(sound) == "none"
        self.taps = torch.tensor(low_pass_filter(settings.low_pass_hz, rate)) if settings.low_pass_hz else None

    def forward(self, samples: Tensor) -> tuple[Tensor, Tensor]:
        x = (samples - samples.double().mean().float())[self.edge : samples.shape[0] - self.edge]
        if self.taps is not None:
            x = F.conv1d(x[None, None], self.taps[None, None], padding=LOW_PASS_TAPS // 2)[0, 0]
        x = x / x.abs().max()
        loud = F.pad((x.abs() > self.threshold).long(), (self.margin + 1, self.margin)).cumsum(0)
        active = loud[2 * self.margin + 1 :] > loud[: -2 * self.margin - 1]
        return x if self.keeps_silence else x[active.nonzero()[:, 0]], active.long().sum()


class CleanSpan(Clean):
    """`audio_frontend.cleaning.clean_span`: the whole waveform is one span, and none of it is cut away."""

    def __init__(self, settings: Cleaning, sound: str, rate: int) -> None:
        super().__init__(replace(settings, activity="none", activity_by_sound={}, edge_ms=0), sound, rate)
        self.shortest = round(settings.min_sound_seconds * rate)

    def forward(self, samples: Tensor) -> tuple[Tensor, Tensor]:
        length = torch.clamp(samples.shape[0], min=self.shortest)  # type: ignore[call-overload]  # a tensor in export
        return super().forward(F.pad(samples - samples.mean(), (0, self.shortest))[:length])


class MemberScore(nn.Module):
    """One clean clip (samples,) to the mean of the (classes - 1,) probabilities over a member's fold models."""

    def __init__(self, front_end: nn.Module, models: list[nn.Module]) -> None:
        super().__init__()
        self.front_end, self.models = front_end, nn.ModuleList(models)

    def forward(self, samples: Tensor) -> Tensor:
        frames = self.front_end(samples[None])
        return torch.stack([model(frames).reshape(-1) for model in self.models]).mean(dim=0)


class Members(nn.Module):
    def __init__(self, members: list[nn.Module]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, clip: Tensor) -> Tensor:
        return torch.stack([member(clip) for member in self.members])


def _logits(scores: Tensor) -> Tensor:
    others = scores.sum(dim=-1, keepdim=True).clamp(SMALLEST, 1 - SMALLEST)
    return scores.clamp(SMALLEST, 1 - SMALLEST).log() - (1 - others).log()


class Finish(nn.Module):
    """The ensemble of (members, classes - 1) scores, and the fusion's calibration, as `Mix` computes them."""

    def __init__(self, ensemble: Mix, fusion: Mix) -> None:
        super().__init__()
        self.ensemble, self.fusion = ensemble, fusion

    def forward(self, scores: Tensor) -> Tensor:
        weights = torch.tensor(list(self.ensemble.weights.values()))[:, None]
        weights = weights / weights.sum()
        if self.ensemble.space == "logit":
            logits = (_logits(scores) * weights).sum(dim=0)
        else:
            logits = _logits((scores * weights).sum(dim=0))
        for mix in (self.ensemble, self.fusion):
            logits = mix.slope * logits + torch.tensor(mix.intercepts)
        return probabilities(logits)


class ScoringGraph(nn.Module):
    """Scripted, because the number of clips depends on the recording. A recording with too little sound gives NaN.

    It gives the score, and the probability of each class from the reference on.
    """

    def __init__(
        self, clean: nn.Module, members: nn.Module, finish: nn.Module, shape: list[int], sizes: list[int]
    ) -> None:
        super().__init__()
        self.clean, self.members, self.finish = clean, members, finish
        self.count, self.others = shape
        self.shortest, self.least_sound, self.longest = sizes

    def forward(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        scores = torch.full([self.others], float("nan"))
        if waveform.shape[0] >= self.shortest:  # noqa: SIM102
            if bool(waveform.max() - waveform.min() > 1e-7):
                x, active = self.clean(waveform)
                length = x.shape[0]
                if bool(active >= self.least_sound):
                    clips = (length + self.longest - 1) // self.longest
                    total = torch.zeros(self.count, self.others)
                    for i in range(clips):
                        total = total + self.members(x[i * length // clips : (i + 1) * length // clips])
                    scores = self.finish(total / clips)
        score = scores.sum()
        return score, torch.cat([1 - score.reshape(1), scores])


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


def _members(folder: Path, bundle: Bundle, sound: str) -> Members:
    networks: list[nn.Module] = []
    for name in bundle.combination.ensembles[sound].weights:
        member = bundle.members[sound][name]
        front_end = member.front_end.build(read_weights(folder, bundle, member.front_end_weights))
        models = [member.classifier.build(read_weights(folder, bundle, model)) for model in member.models]
        networks.append(MemberScore(front_end, models))
    return Members(networks)


def _traced(module: nn.Module, example: Tensor) -> nn.Module:
    return torch.jit.trace(module.eval().requires_grad_(False), example, check_trace=False)


def _graph(folder: Path, bundle: Bundle, sound: str) -> bytes:
    import onnx

    settings, rate = bundle.clean, _sample_rate(bundle, sound)
    ensemble = bundle.combination.ensembles[sound]
    shape = [len(ensemble.weights), max(len(bundle.classes) - 1, 1)]
    clean = (CleanSpan if bundle.span_seconds else Clean)(settings, sound, rate)
    shortest = max(settings.min_seconds, settings.min_sound_seconds + settings.edge_ms / 500)
    limits = (0, 0) if bundle.span_seconds else (shortest, settings.min_sound_seconds)
    sizes = [round(seconds * rate) for seconds in (*limits, settings.max_clip_seconds)]
    example = torch.randn(2 * rate, generator=torch.Generator().manual_seed(0))
    members, file = _members(folder, bundle, sound), io.BytesIO()
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        finish = _traced(Finish(ensemble, bundle.last_step(sound)), torch.rand(shape))
        whole = torch.jit.script(ScoringGraph(_traced(clean, example), _traced(members, example), finish, shape, sizes))
        torch.onnx.export(
            whole,
            (example,),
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
    if bundle.classes:
        about["classes"] = json.dumps(bundle.classes)
    else:
        graph.graph.output.pop()
    onnx.helper.set_model_props(graph, about)
    return graph.SerializeToString()


def export_onnx(model: Path, target: Path) -> list[Path]:
    if importlib.util.find_spec("onnx") is None:
        raise UserError("Export needs the onnx package. Install it: pip install onnx onnxruntime")
    folder, bundle = read_bundle(model)
    files = [
        write_bytes(target / f"{Path(sound).name}.onnx", _graph(folder, bundle, sound)) for sound in bundle.members
    ]
    if (folder / CARD).is_file() and folder.resolve() != target.resolve():
        files.append(Path(shutil.copyfile(folder / CARD, target / CARD)))
    return [*files, write_text(target / "example.py", EXAMPLE)]
