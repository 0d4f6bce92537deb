"""Features on disk, in shards of `.npy`, `.lengths` and `.tsv` as in fairseq's examples."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from audio_frontend.errors import UserError
from audio_frontend.files import atomic, write_text
from manifests.clip import Clip


def write_shard(stem: Path, root: Path, rate: int, rows: Iterable[tuple[Clip, np.ndarray]]) -> list[Path]:
    """Stream (clip, frames) to disk. A clip that comes again is an augmented copy."""
    lines, width = [str(root)], 0
    lengths: list[int] = []
    with atomic(stem.with_suffix(".npy")) as temporary, temporary.open("wb") as file:

        def write_header() -> None:  # NumPy pads it, so that its size does not depend on the shape
            header = {"descr": "<f4", "fortran_order": False, "shape": (sum(lengths), width)}
            file.seek(0)
            np.lib.format.write_array_header_1_0(file, header)

        write_header()
        for clip, frames in rows:
            file.write(np.ascontiguousarray(frames, "<f4").data)
            lines.append(f"{clip.audio_file(rate)}\t{clip.samples}")
            lengths.append(len(frames))
            width = frames.shape[1]
        write_header()
    return [
        stem.with_suffix(".npy"),
        write_text(stem.with_suffix(".lengths"), "".join(f"{length}\n" for length in lengths)),
        write_text(stem.with_suffix(".tsv"), "\n".join(lines) + "\n"),
    ]


def clip_ids(stem: Path) -> list[str]:
    """The clip of each row of a shard."""
    lines = stem.with_suffix(".tsv").read_text(encoding="utf-8").splitlines()[1:]
    return [line.split(".")[0].removeprefix("audio/") for line in lines]


class Features:
    """The frames in some shards. `rows_of[clip]` lists a clip's row, then those of its copies."""

    def __init__(self, stems: Sequence[Path]) -> None:
        self.files = [stem.with_suffix(".npy") for stem in stems]
        self.rows_of: dict[str, list[int]] = defaultdict(list)
        places: list[tuple[int, int, int]] = []
        for shard, stem in enumerate(stems):
            start, lengths = 0, map(int, stem.with_suffix(".lengths").read_text().split())
            for clip_id, length in zip(clip_ids(stem), lengths, strict=True):
                self.rows_of[clip_id].append(len(places))
                places.append((shard, start, length))
                start += length
        self.places = np.array(places)
        self.lengths = self.places[:, 2]
        arrays = (np.load(file, mmap_mode="r") for file in self.files)
        self._header_bytes, (self.width, *_) = zip(*((array.offset, array.shape[1]) for array in arrays), strict=True)

    def read(self, row: int, start: int = 0, stop: int | None = None) -> np.ndarray:
        """A row's (frames, values), or a stretch of it. Mapping the file would count its pages as this job's memory."""
        shard, offset, length = self.places[row].tolist()
        stretch = range(offset, offset + length)[start:stop]
        position = self._header_bytes[shard] + 4 * self.width * stretch.start
        frames = np.fromfile(self.files[shard], "<f4", self.width * len(stretch), offset=position)
        return frames.reshape(len(stretch), self.width)

    def of_clip(self, clip: Clip) -> np.ndarray:
        return self.read(self.rows_of[clip.id][0])

    def read_windows(self, rows: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
        """Fill `out`, which is (windows, frames, values). A row that is shorter than a window is repeated.

        Each window goes from the file straight to its place, so nothing is mapped and nothing is copied twice.
        """
        shards, offsets, lengths = self.places[rows].T
        size, frame_bytes = out.shape[1], out.strides[1]
        counts = np.minimum(lengths - starts, size)
        target = out.reshape(-1).view(np.uint8).data
        for shard in np.unique(shards).tolist():
            chosen = np.flatnonzero(shards == shard)
            positions = self._header_bytes[shard] + (offsets[chosen] + starts[chosen]) * frame_bytes
            begins = chosen * out.strides[0]
            ends = begins + counts[chosen] * frame_bytes
            with self.files[shard].open("rb", buffering=0) as file:
                descriptor = file.fileno()
                for position, begin, end in zip(positions.tolist(), begins.tolist(), ends.tolist(), strict=True):
                    if os.preadv(descriptor, [target[begin:end]], position) != end - begin:
                        raise UserError(f"{self.files[shard]} is cut short. Run again from stage 2.")
        for short in np.flatnonzero(counts < size):
            out[short, counts[short] :] = out[short, np.arange(counts[short], size) % counts[short]]
