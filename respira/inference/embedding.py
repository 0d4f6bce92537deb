"""One vector for each file or span, or its frames. Files are written as they come, so that memory does not grow."""

import shutil
import tempfile
import zipfile
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.cleaning import ClipSamples
from audio_frontend.files import atomic
from audio_frontend.kernels.layers import freeze
from downstream.dump import frames_of
from manifests.tables import csv_text
from respira.inference.audio_loader import OK, AudioLoader
from respira.inference.batches import run_network
from respira.inference.encoders import ANY_SOUND, Encoder
from respira.inference.inputs import Request
from respira.inference.settings import InferenceSettings

FORMAT_VERSION = 1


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
    segments = run_network(requests, loader, encode, device=device, jobs=settings.jobs, description="embedding")
    with closing(segments):
        for segment in segments:
            values = None
            if segment.status == OK:
                values = np.concatenate(segment.results)
                values = values if frames else values.mean(axis=0)
            yield Embedded(segment.request.name, segment.status, *segment.span, values, segment.warning)


def write_csv(path: Path, rows: Iterable[Embedded], *, has_spans: bool, has_frames: bool) -> None:
    """A refused file has its reason as `status`, and no values."""
    header = ["file", "status", *["start", "end"] * has_spans, *["frame"] * has_frames]
    waiting: list[list[object]] = []
    width = None
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", errors="backslashreplace") as file:
        for row in rows:
            cells: list[object] = [row.file, row.status, *[row.start, row.end] * has_spans]
            if row.values is None:
                waiting.append(cells + [""] * has_frames)
                continue
            if width is None:
                width = row.values.shape[-1]
                file.write(csv_text([[*header, *(f"e{index}" for index in range(width))]]))
            file.write(csv_text(refused + [""] * width for refused in waiting))
            waiting = []
            for number, values in enumerate(np.atleast_2d(row.values)):
                file.write(csv_text([cells + [number] * has_frames])[:-1] + "".join(f",{x:.7g}" for x in values) + "\n")
        file.write(csv_text([header] * (width is None) + [refused + [""] * (width or 0) for refused in waiting]))


def write_npz(path: Path, rows: Iterable[Embedded], *, has_spans: bool, has_frames: bool) -> None:
    """`file` names each row of `embedding`. Refused files are in `refused`, with their `reason`."""
    columns: dict[str, list[object]] = {name: [] for name in ("file", "start", "end", "frame", "refused", "reason")}
    width = 0
    with tempfile.TemporaryFile() as spool, atomic(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for row in rows:
            if row.values is None:
                columns["refused"].append(row.file)
                columns["reason"].append(row.status)
                continue
            count, width = np.atleast_2d(row.values).shape
            spool.write(row.values.astype("<f4").tobytes())
            for name in ("file", "start", "end"):
                columns[name] += [getattr(row, name)] * count
            columns["frame"] += range(count)

        kinds: dict[str, type] = {"file": str, "refused": str, "reason": str}
        kinds |= {"start": float, "end": float} if has_spans else {}
        kinds |= {"frame": int} if has_frames else {}
        arrays: dict[str, np.ndarray] = {name: np.array(columns[name], kind) for name, kind in kinds.items()}
        for name, array in (arrays | {"format_version": np.array(FORMAT_VERSION)}).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
        with archive.open("embedding.npy", "w", force_zip64=True) as member:
            header = {"descr": "<f4", "fortran_order": False, "shape": (len(columns["file"]), width)}
            np.lib.format.write_array_header_1_0(member, header)
            spool.seek(0)
            shutil.copyfileobj(spool, member)


WRITERS = {".csv": write_csv, ".npz": write_npz}
SIGNATURE = rb"file,status(,start,end)?(,frame)?(,e\d+)*\r?\n|PK.*format_version\.npy.*embedding\.npy"
"""Matches what the `WRITERS` write."""
