"""One vector for each file or span, or its frames, from a frozen front end."""

from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from audio_frontend.cleaning import ClipSamples
from audio_frontend.kernels.layers import freeze
from downstream.dump import frames_of
from respira.inference.audio_loader import OK, AudioLoader
from respira.inference.batches import run_network
from respira.inference.encoders import ANY_SOUND, Encoder
from respira.inference.inputs import Request
from respira.inference.settings import InferenceSettings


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
    """What `respira.embed` returns: an entry for each file or span, in the order given.

    Attributes
    ----------
    file, status : list of str
        A status is `ok`, or the reason why the file was refused.
    start, end : list of float or None
        The seconds of each span.
    embedding : array of shape (files, values)
        NaN for a refused file. With frames, it is their mean. `numpy.asarray` gives it too.
    frames : list of arrays of shape (frames, values), or None
        Only on request. A refused file has None.

    Examples
    --------
    >>> embeddings = respira.embed("exp/tiny", ["cough.wav", "gone.wav"])
    >>> embeddings.status
    ['ok', 'missing']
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

    def to_dict(self) -> dict[str, Any]:
        """The columns, for `pandas.DataFrame`: `file`, `status`, `start`, `end`, and `e0`, `e1` and so on."""
        columns = {name: getattr(self, name) for name in ("file", "status", "start", "end")}
        return columns | {f"e{number}": values for number, values in enumerate(self.embedding.T)}


def embed_each(
    encoder: Encoder, requests: Sequence[Request], settings: InferenceSettings, *, frames: bool
) -> Generator[Embedded, None, None]:
    """The vector is what stage 2 stores for a front end that pools, and else the mean of the frames that it stores."""
    device, dtype = settings.compute.device, settings.compute.dtype
    front_end = replace(encoder.front_end, pool=False) if frames else encoder.front_end
    networks = {name: freeze(front_end.build(x), device, dtype) for name, x in encoder.weights.items()}

    def encode(sound: str, clips: list[ClipSamples]) -> list[np.ndarray]:
        network = networks[sound if encoder.sounds else ANY_SOUND]
        features = frames_of(network, [clip[front_end.rate] for clip in clips], device)
        return [of_clip[0].float().cpu().numpy() for of_clip in features]

    loader = AudioLoader(encoder.clean, (front_end.rate,), settings.limits, encoder.sounds)
    outputs = run_network(requests, loader, encode, device=device, jobs=settings.jobs, description="embedding")
    with closing(outputs):
        for output in outputs:
            segment, values = output.segment, None
            if segment.status == OK:
                values = np.concatenate(output.results)
                values = values if frames else values.mean(axis=0)
            yield Embedded(output.request.name, segment.status, *segment.span, values, segment.warning)
