"""ICBHI 2017: lung sounds with timed breathing cycles, and a diagnosis for each patient."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.events.event import Event
from audio_frontend.files import find_audio
from manifests.corpora.icbhi_lists import DIAGNOSES, DIAGNOSIS, NAME, Lists, read_lists
from manifests.corpora.marks import Listed, with_marks
from manifests.corpora.reading import LABEL_SETTINGS, Conventions, Data, Reading
from manifests.corpora.tasks import LUNG, Task, chosen_task
from manifests.labels import label_key
from manifests.recording import DEV, TEST, Recording, span_name
from manifests.tables import Table
from manifests.text import decode, read_bytes
from manifests.values import parse_number

log = logging.getLogger("respira")
CYCLE = "cycle"
CYCLES = ("normal", "crackles", "wheezes", "both")
TASKS = {
    "cycles": Task(CYCLE, CYCLES),
    "adventitious": Task(CYCLE, ("normal", "adventitious"), dict.fromkeys(CYCLES[1:], "adventitious")),
    "diagnosis": Task(DIAGNOSIS, DIAGNOSES[:6], dict.fromkeys(DIAGNOSES[6:], "")),
    "disease": Task(DIAGNOSIS, ("Healthy", "Disease"), dict.fromkeys(DIAGNOSES[1:], "Disease")),
}
"""LRTI and asthma have three patients between them, too few for folds, so `diagnosis` leaves them unlabelled."""
COLUMNS = ["source", "spot", "mode", DIAGNOSIS, CYCLE, "age", "sex"]
SETTINGS = LABEL_SETTINGS | {"encoding", "task"}


def _recordings(path: Path) -> list[Path]:
    return [file for file in find_audio(path) if NAME.fullmatch(file.stem)] if path.is_dir() else []


def detect(path: Path) -> bool:
    return any(file.with_suffix(".txt").is_file() for file in _recordings(path))


def conventions(data: Data) -> Conventions:
    task = chosen_task("ICBHI", TASKS, data)
    return task.conventions(data, ignore=(DIAGNOSIS, CYCLE), challenge="icbhi" if task.column == CYCLE else None)


def _lines(path: Path, reading: Reading) -> Iterator[tuple[int, list[str]]]:
    text = decode(read_bytes(path, reading.limits), path, reading.data.encoding or "latin-1")
    for number, line in enumerate(text.splitlines(), 1):
        if cells := re.findall(r"[^\s,;\"]+", line):
            yield number, cells


def _cycles(path: Path, reading: Reading) -> Iterator[tuple[float, float, str]]:
    for line, cells in _lines(path, reading):
        start, end, crackles, wheezes = map(parse_number, [*cells, "", "", ""][:4])
        if start is None or end is None or crackles not in (0, 1) or wheezes not in (0, 1):
            raise UserError(f"{path}, row {line}: this is not '<start> <end> <crackles> <wheezes>'. Restore the file.")
        yield start, end, CYCLES[bool(crackles) + 2 * bool(wheezes)]


def _tested_patients(files: list[Path], lists: Lists) -> set[str]:
    sides: dict[str, set[str]] = {DEV: set(), TEST: set()}
    for file in files:
        if side := lists.splits.get(file.stem.rpartition("_")[0]):
            sides[side].add(file.stem[:3])
    if both := sides[DEV] & sides[TEST]:
        log.warning(
            f"ICBHI: the split has patients {', '.join(sorted(both))} on both sides. They go to the test set whole."
        )
    return sides[TEST]


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    """A task on cycles gives the spans, and one on diagnoses every recording whole. The device is the source."""
    task = chosen_task("ICBHI", TASKS, reading.data)
    files = _recordings(path)
    lists = read_lists(path, {file.stem[:3] for file in files}, reading)
    if task.column == DIAGNOSIS and reading.labels and not lists.has(DIAGNOSIS):
        raise UserError(f"{path} has no list of '<patient> <diagnosis>'. Download ICBHI's, and put it in that folder.")
    tested = set() if reading.data.split == "none" else _tested_patients(files, lists)
    recordings, rows = [], []
    for file in files:
        patient, _, spot, mode, device = file.stem.split("_", 4)
        whole = Recording(patient, LUNG, str(file), split=TEST if patient in tested else DEV)
        row = dict.fromkeys(COLUMNS, "") | {"source": device, "spot": spot, "mode": mode} | lists.patients[patient]
        if task.column == DIAGNOSIS:
            recordings.append(whole)
            rows.append(row)
        elif file.with_suffix(".txt").is_file():
            for start, end, kind in _cycles(file.with_suffix(".txt"), reading):
                recordings.append(replace(whole, case=span_name(file.stem, start, end), start=start, end=end))
                rows.append(row | {CYCLE: kind})
    if task.column == DIAGNOSIS and reading.labels and not lists.has("age"):
        log.warning(
            f"{path} lacks ICBHI's demographic file. No healthy person there is over 16, and only it shows that."
        )
    if task.column == CYCLE:
        reading.note("time", "seconds", "as ICBHI writes them")
    table = Table(path, COLUMNS, rows, list(range(1, len(rows) + 1)))
    for recording, (label, covariates) in zip(recordings, task.labelled(table, reading), strict=True):
        yield replace(recording, label=label, covariates=covariates)


def read_events(path: Path, reading: Reading) -> list[Recording]:
    """Every recording whole. Its abnormal cycles are one class, or else `crackles` and `wheezes` if those are named."""
    data, files = reading.data, _recordings(path)
    lists = read_lists(path, {file.stem[:3] for file in files}, reading)
    tested = set() if data.split == "none" else _tested_patients(files, lists)
    named = {label_key(name) for name in (CYCLES[0], *data.classes, *data.positive, *data.negative)}
    listed: list[Listed] = []
    for file in files:
        patient, _, spot, mode, device = file.stem.split("_", 4)
        covariates = {"source": device, "spot": spot, "mode": mode} | lists.patients[patient]
        whole = Recording(patient, LUNG, str(file), split=TEST if patient in tested else DEV, covariates=covariates)
        has_cycles = file.with_suffix(".txt").is_file()
        marks = [
            Event(start, end, sound if sound in named else "adventitious")
            for start, end, kind in (_cycles(file.with_suffix(".txt"), reading) if has_cycles else ())
            for sound in (CYCLES[1:3] if kind == "both" else [kind])
        ]
        listed.append((whole, marks if has_cycles else None))
    reading.note("time", "seconds", "as ICBHI writes them")
    return with_marks(listed, reading, background=CYCLES[:1])
