"""Any encoder in an ONNX file. It runs on the CPU."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.front_ends.base import FrontEnd
from audio_frontend.front_ends.published_inputs import (
    HEAR_OUTPUT,
    HEAR_SECONDS,
    OPERA_HOP,
    OPERA_SECONDS,
    hear_input,
    opera_input,
)
from audio_frontend.front_ends.windowed import Windowed, extra, without_padding
from audio_frontend.settings import SAMPLE_RATE, Range, Rate
from audio_frontend.weights import Weights

INPUTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "waveform": lambda samples: samples,
    "standardised": lambda samples: (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7),
    "hear": hear_input,
    "opera": opera_input,
}
PUBLISHED_SECONDS = {"hear": HEAR_SECONDS, "opera": OPERA_SECONDS}
TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}


@dataclass(frozen=True, kw_only=True)
class Onnx(FrontEnd):
    """`source` is a graph with one input. Its `output`, by default the first, holds an embedding or frames.

    Clips are cut to `window_seconds`, by default the length that the graph or the `input` fixes, and filled up to it.
    HeAR's default output is its embedding. An OPERA graph that takes any length hears a long clip whole.
    `fill` follows a short clip with zeros or with its repeats, or puts the repeats before it, as OPERA does.
    """

    exports = False
    kind: str = "onnx"
    source: str
    sample_rate: Rate = SAMPLE_RATE
    input: Literal["waveform", "standardised", "hear", "opera"] = "waveform"
    window_seconds: Annotated[float, Range(0.03, 600)] | None = None
    fill: Literal["zeros", "repeat", "repeat_before"] | None = None
    output: str | None = None

    def __post_init__(self) -> None:
        if self.input in PUBLISHED_SECONDS and self.sample_rate != SAMPLE_RATE:
            raise UserError(f"The input '{self.input}' is made from {SAMPLE_RATE} Hz. Leave sample_rate out.")

    @property
    def rate(self) -> int:
        return self.sample_rate

    @property
    def hears_level(self) -> bool:
        return self.input not in ("standardised", "opera")

    def weights(self) -> Weights:
        onnx = extra("onnx")
        if not Path(self.source).is_file():
            raise UserError(f"The graph {self.source} does not exist. Check the path.")
        try:
            graph = onnx.load(self.source, "protobuf").SerializeToString()  # with the weights that lie beside it
        except Exception as error:  # the errors of onnx and protobuf share no base
            raise UserError(
                f"{self.source} is not a whole ONNX graph of under 2 GB ({type(error).__name__}). Export it again, and "
                "keep its data file beside it."
            ) from None
        weights = Weights({"graph": torch.from_numpy(np.frombuffer(graph, np.uint8).copy())})
        # Two lengths, because a graph that was traced at one may have it built in.
        network, noise = self.network(weights), torch.rand(1, self.rate, generator=torch.Generator().manual_seed(0))
        if network(noise - 0.5).shape[2] != network(noise[:, : self.rate // 2] - 0.5).shape[2]:
            raise UserError(f"{self.source} has time on its last axis. Export it to give (batch, frames, values).")
        return weights

    def network(self, weights: Weights) -> nn.Module:
        runtime = extra("onnxruntime")
        options = runtime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = torch.get_num_threads(), 4
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # other jobs want the cores
        try:
            graph = weights.tensors["graph"].numpy().tobytes()
            session = runtime.InferenceSession(graph, options, ["CPUExecutionProvider"])
            return Graph(session, self)
        except UserError:
            raise
        except Exception as error:  # nor do those of onnxruntime
            raise UserError(f"onnxruntime cannot load {self.source} ({_cause(error)}). Export it again.") from None


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:300]


def _fixed_size(shape: list[Any], axis: int) -> int | None:
    size = shape[axis] if len(shape) >= -axis else None
    return size if isinstance(size, int) and size > 0 else None


class Graph(Windowed):
    """A clip is filled up to `least` samples."""

    def __init__(self, session: Any, settings: Onnx) -> None:
        super().__init__()
        self.session, self.settings = session, settings
        inputs, outputs = session.get_inputs(), [output.name for output in session.get_outputs()]
        if len(inputs) != 1 or inputs[0].type not in TYPES:
            names = ", ".join(f"{given.name} ({given.type})" for given in inputs)
            raise UserError(f"{settings.source} takes {names or 'nothing'}. Export it with one input, of floats.")
        is_hear = settings.input == "hear" and HEAR_OUTPUT in outputs
        self.input, self.output = inputs[0], settings.output or (HEAR_OUTPUT if is_hear else outputs[0])
        if self.output not in outputs:
            raise UserError(f"{settings.source} has no output '{self.output}'. Choose from {', '.join(outputs)}.")
        seconds = settings.window_seconds or PUBLISHED_SECONDS.get(settings.input)
        self.window = round(seconds * settings.rate) if seconds else _fixed_size(self.input.shape, -1)
        self.least = self.window
        if settings.input == "opera" and not settings.window_seconds:
            frames = _fixed_size(self.input.shape, -2)  # 256 in OPERA-GT; CT and CE take any number
            self.window = (frames - 1) * OPERA_HOP if frames else None
            self.least = self.window or self.least
        self.fill = settings.fill or ("repeat_before" if settings.input == "opera" else "zeros")

    def encode(self, samples: np.ndarray) -> Tensor:
        source, size = self.settings.source, max(self.least or 0, len(samples))
        spare = size - len(samples)
        place = (spare, 0) if self.fill == "repeat_before" else (0, spare)
        filled = np.pad(samples, place) if self.fill == "zeros" else np.pad(samples, place, "wrap")
        x = INPUTS[self.settings.input](filled).astype(TYPES[self.input.type])
        x = x.reshape((1,) * (len(self.input.shape) - x.ndim) + x.shape)
        try:
            (y,) = self.session.run([self.output], {self.input.name: x})
        except Exception as error:
            raise UserError(
                f"{source} takes {self.input.shape}, and failed on {list(x.shape)} ({_cause(error)}). "
                "Set the front end's input, sample_rate and window_seconds to what it was trained on."
            ) from None
        y = np.asarray(y, np.float32)
        if y.ndim > 3 or (y.ndim == 3 and len(y) != 1) or not y.size:
            raise UserError(
                f"{source} gives {list(y.shape)} as '{self.output}'. Set output to one of (batch, values) or "
                "(batch, frames, values)."
            )
        if not np.isfinite(y).all():
            raise UserError(f"{source} gives numbers that are not finite. Check its input, and export it in float32.")
        frames = torch.from_numpy(y.reshape(-1, y.shape[-1]))
        heard = without_padding(frames, len(samples), size)
        return frames[-len(heard) :] if self.fill == "repeat_before" else heard
