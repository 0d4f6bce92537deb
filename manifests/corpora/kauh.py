"""KAUH: lung sounds of adults, each through three filters of one stethoscope. A file's name holds all that is known."""

import re
from pathlib import Path

from audio_frontend.files import find_audio
from manifests.corpora.reading import LABEL_SETTINGS, Conventions, Data, Reading
from manifests.corpora.tasks import LUNG, CorpusTask, chosen_task
from manifests.recording import Recording

NAME = re.compile(r"([BDE])P(\d+)\s*_(.+),([^,]*),([^,]*),([^,]*),([^,]*)", re.IGNORECASE)
DIAGNOSIS, FINDING = "diagnosis", "finding"
FILTERS = {"b": "bell", "d": "diaphragm", "e": "extended"}
TASKS = {
    "obstructive": CorpusTask(DIAGNOSIS, ("normal", "obstructive"), dict.fromkeys(["asthma", "copd"], "obstructive")),
    "diagnosis": CorpusTask(DIAGNOSIS, ("normal", "asthma", "heart failure", "copd", "pneumonia")),
}
COLUMNS = ["filter", DIAGNOSIS, FINDING, "spot", "age", "sex"]
SETTINGS = LABEL_SETTINGS | {"task"}


def _named(path: Path) -> list[tuple[Path, re.Match[str]]]:
    files = find_audio(path) if path.is_dir() else []
    return [(file, match) for file in files if (match := NAME.fullmatch(file.stem))]


def detect(path: Path) -> bool:
    return bool(_named(path))


def conventions(data: Data) -> Conventions:
    return chosen_task("KAUH", TASKS, data.task).conventions(data, ignore=(DIAGNOSIS, FINDING))


def _row(match: re.Match[str]) -> dict[str, str]:
    letter, _, diagnosis, finding, spot, age, sex = (" ".join(part.split()).casefold() for part in match.groups())
    diagnosis = "normal" if diagnosis == "n" else diagnosis
    return dict(zip(COLUMNS, [FILTERS[letter], diagnosis, finding, spot.replace(" ", ""), age, sex], strict=True))


def read(path: Path, reading: Reading) -> list[Recording]:
    """People with a diagnosis outside the task are unlabelled, and pretraining hears them."""
    listed = [Recording(f"P{int(match[2])}", LUNG, str(file), covariates=_row(match)) for file, match in _named(path)]
    return chosen_task("KAUH", TASKS, reading.data.task).labelled(path, listed, reading)
