"""Export a bundle to ONNX: for each sound, one graph from a waveform to its score, cleaning included."""

import importlib.util
import io
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import torch

from audio_frontend.cleaning import is_cough
from audio_frontend.errors import UserError
from audio_frontend.files import check_outputs, write_bytes, write_text
from respira.bundle.format import CARD, NOT_A_DEVICE, Bundle
from respira.bundle.graph import ScoringGraph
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
