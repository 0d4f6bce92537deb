"""Read the weights that a front end starts from."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from audio_frontend.front_ends import Codes, FrontEnd, Onnx, Wav2Vec2
from audio_frontend.front_ends.windowed import extra
from audio_frontend.weights import Weights

ENCODER = "encoder.safetensors"
"""The file in which stage 1 leaves a continued model."""


def read_weights(front_end: FrontEnd) -> Weights:
    """As `front_end.weights`, and also from a fairseq checkpoint, which only `fairseq_ext` can read."""
    if isinstance(front_end, Wav2Vec2 | Codes) and front_end.source.endswith(".pt"):
        from fairseq_ext.checkpoints import read_fairseq

        return front_end.select(read_fairseq(Path(front_end.source)))
    return front_end.weights()


def external_data(front_end: FrontEnd) -> list[Path]:
    """The files in which an ONNX graph keeps its weights, such as `model.onnx.data`."""
    if not isinstance(front_end, Onnx) or not (graph := Path(front_end.source)).is_file():
        return []
    return [graph.parent / name for name in _locations(graph, graph.stat().st_mtime_ns)]


@lru_cache(maxsize=8)
def _locations(graph: Path, mtime_ns: int) -> list[str]:
    onnx = extra("onnx")
    try:
        model = onnx.load(graph, "protobuf", load_external_data=False)
    except Exception:  # reading its weights will say what is wrong
        return []
    return sorted(set(_named_locations(model)))


def _named_locations(message: Any) -> Iterator[str]:
    """Tensors lie in initializers, attributes, subgraphs and functions, so the whole message is walked."""
    if message.DESCRIPTOR.name == "TensorProto":
        yield from (entry.value for entry in message.external_data if entry.key == "location")
        return
    for field, value in message.ListFields():
        if field.message_type:
            for child in [value] if hasattr(value, "ListFields") else value:
                yield from _named_locations(child)
