"""Write embeddings as they come, so that memory does not grow with their number."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from audio_frontend.files import atomic
from manifests.tables import csv_text
from respira.inference.embedding import Embedded

FORMAT_VERSION = 1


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
