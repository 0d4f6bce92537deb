"""Export a bundle to ONNX: for each sound, one graph from a waveform to its score, cleaning included."""

import importlib.util
import io
import json
import shutil
import warnings
from pathlib import Path
from typing import Any

import torch

from audio_frontend.cleaning import is_cough
from audio_frontend.errors import UserError
from audio_frontend.files import write_bytes, write_text
from respira.bundle.format import CARD, Bundle, read_bundle
from respira.bundle.graph import ScoringGraph
from respira.bundle.scorer import Scorer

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


def _graph(folder: Path, bundle: Bundle, sound: str) -> bytes:
    import onnx

    rate = _sample_rate(bundle, sound)
    scorer, file = Scorer(folder, bundle, [sound]), io.BytesIO()
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        module = ScoringGraph(scorer, sound, rate)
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
    if bundle.threshold is not None:
        about |= {"threshold": repr(bundle.threshold), "threshold_note": bundle.note_for_one_sound}
    if bundle.spread:
        about["margin"] = repr(bundle.spread.margin([sound]))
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
