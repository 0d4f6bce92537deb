"""One vector for each file or span, or its frames, from a frozen front end."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.cleaning import Cleaning, Clip
from audio_frontend.errors import UserError, suggest
from audio_frontend.front_ends import FrontEnd, Onnx, Transformers, Wav2Vec2, Whisper, hub
from audio_frontend.front_ends.base import PRETRAINED
from audio_frontend.kernels.layers import freeze
from audio_frontend.weights import Weights
from downstream.dump import frames_of
from respira.bundle.format import read_bundle, read_weights
from respira.inference.audio_loader import OK, AudioLoader
from respira.inference.batches import hear
from respira.inference.inputs import Request
from respira.inference.settings import Running

ANY_SOUND = ""


@dataclass(frozen=True)
class Encoder:
    """`weights` has an entry for each sound, or one under `ANY_SOUND`."""

    front_end: FrontEnd
    weights: dict[str, Weights]
    clean: Cleaning

    @property
    def sounds(self) -> tuple[str, ...]:
        return tuple(sound for sound in self.weights if sound != ANY_SOUND)


@dataclass(frozen=True)
class Embedded:
    """`values` are (values,), or (frames, values) on request. They are None unless `status` is `ok`."""

    file: str
    status: str
    start: float | None
    end: float | None
    values: np.ndarray | None
    warning: str | None = None


@dataclass(frozen=True)
class Embeddings:
    """An entry for each file or span, in the order given. `status` is `ok`, or the reason why it was refused.

    `embedding` is (files, values), and NaN for one that was refused. With frames it is their mean, and `frames` has
    a (frames, values) array or None for each.
    """

    file: list[str]
    status: list[str]
    start: list[float | None]
    end: list[float | None]
    embedding: np.ndarray
    frames: list[np.ndarray | None] | None = None

    @classmethod
    def of(cls, embedded: Iterable[Embedded], *, has_frames: bool) -> "Embeddings":
        rows = list(embedded)
        width = next((row.values.shape[-1] for row in rows if row.values is not None), 0)
        embedding = np.full((len(rows), width), np.nan, np.float32)
        for index, row in enumerate(rows):
            if row.values is not None:
                embedding[index] = row.values.reshape(-1, width).mean(axis=0)
        columns = {name: [getattr(row, name) for row in rows] for name in ("file", "status", "start", "end")}
        return cls(**columns, embedding=embedding, frames=[row.values for row in rows] if has_frames else None)

    def __len__(self) -> int:
        return len(self.file)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.embedding, dtype, copy=copy)


def chosen_name(front_ends: Mapping[str, FrontEnd], name: str | None) -> str:
    """Without a `name`: the model of stage 1, or else another encoder, or else the first."""
    if name is None:
        sources = {name: getattr(front_end, "source", None) for name, front_end in front_ends.items()}
        return min(
            sources, key=lambda key: (front_ends[key].kind == "codes", sources[key] != PRETRAINED, not sources[key])
        )
    if name not in front_ends:
        raise UserError(f"This model has no features '{name}'. {suggest(name, front_ends)}")
    return name


def with_layers(front_end: FrontEnd, layers: Sequence[int]) -> FrontEnd:
    if not layers:
        return front_end
    if "layers" not in {field.name for field in fields(front_end)}:
        raise UserError(f"A front end of kind {front_end.kind} has no layers to choose from. Leave them out.")
    if min(layers) < 0 and not isinstance(front_end, Transformers):
        raise UserError("Layers count from 0, which is the transformer's input.")
    return replace(front_end, layers=tuple(layers))  # type: ignore[call-arg]


def encoder_of_bundle(path: Path, features: str | None, layers: Sequence[int]) -> Encoder:
    if layers:
        raise UserError("A bundle holds only the layers that it reads. Give the experiment folder to choose others.")
    folder, bundle = read_bundle(path)
    members = [(sound, member) for sound, systems in bundle.members.items() for member in systems.values()]
    front_ends = {Path(member.front_end_weights).parent.name: member.front_end for _, member in members}
    name = chosen_name(front_ends, features)
    files = {sound: m.front_end_weights for sound, m in members if Path(m.front_end_weights).parent.name == name}
    if len(set(files.values())) == 1:
        files = {ANY_SOUND: next(iter(files.values()))}
    weights = {sound: read_weights(folder, bundle, file) for sound, file in files.items()}
    return Encoder(front_ends[name], weights, bundle.clean)


def encoder_of_source(source: str, layers: Sequence[int]) -> Encoder:
    """A hub id, a folder in the hub's layout or an ONNX file. It gives its last layer, and hears the audio uncut."""
    front_end: FrontEnd
    if source.endswith(".onnx"):
        front_end = Onnx(source=source)
    elif (config := hub.read_json(source, "config.json")) is None:
        raise UserError(f"{source} is no experiment, bundle or model in Hugging Face's layout. Check the path.")
    elif config.get("model_type") == "wav2vec2" and not config.get("auto_map"):
        front_end = Wav2Vec2(source=source, layers=(config["num_hidden_layers"],))
    elif config.get("model_type") == "whisper":
        front_end = Whisper(source=source, layers=(config["encoder_layers"],))
    else:
        front_end = Transformers(source=source)
    front_end = with_layers(front_end, layers)
    return Encoder(front_end, {ANY_SOUND: front_end.weights()}, Cleaning(activity="none"))


def embed_each(
    encoder: Encoder, requests: Sequence[Request], settings: Running, *, frames: bool
) -> Generator[Embedded, None, None]:
    """The vector is what stage 2 stores for a front end that pools, and else the mean of the frames that it stores."""
    device, dtype = settings.compute.device, settings.compute.dtype
    front_end = replace(encoder.front_end, pool=False) if frames else encoder.front_end
    networks = {name: freeze(front_end.build(x), device, dtype) for name, x in encoder.weights.items()}

    def encode(sound: str, clips: list[Clip]) -> list[np.ndarray]:
        network = networks[sound if encoder.sounds else ANY_SOUND]
        outputs = frames_of(network, [clip[front_end.rate] for clip in clips], device)
        return [output[0].float().cpu().numpy() for output in outputs]

    loader = AudioLoader(encoder.clean, (front_end.rate,), settings.limits, encoder.sounds)
    with closing(hear(requests, loader, encode, device=device, jobs=settings.jobs, description="embedding")) as stream:
        for heard in stream:
            piece, values = heard.piece, None
            if piece.status == OK:
                values = np.concatenate(heard.results)
                values = values if frames else values.mean(axis=0)
            yield Embedded(heard.request.name, piece.status, *piece.span, values, piece.warning)
