"""Virufy's clinical set. Its segments are cuts of its originals, so only one of the two is read."""

from collections.abc import Iterator
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import find_audio
from manifests.corpora.reading import LABEL_SETTINGS, Conventions, Data, Reading
from manifests.recording import Recording

TELLING_COLUMNS = ("cough_filename", "corona_test")
SETTINGS = LABEL_SETTINGS | {"encoding", "segmented"}


def _root(path: Path) -> Path:
    return path / "clinical" if (path / "clinical/labels.csv").is_file() else path


def detect(path: Path) -> bool:
    return (_root(path) / "labels.csv").is_file() and any((_root(path) / x).is_dir() for x in ("original", "segmented"))


def _patient(name: str, where: str) -> str:
    fields = name.split("-")
    if len(fields) < 4:
        raise UserError(f"{where}: '{name}' is not named like neg-0101-001-cough-m-40.mp3. Restore its name.")
    return fields[2]


def conventions(data: Data) -> Conventions:
    return Conventions(symptoms=("patient_reported_symptoms",), outcome="COVID-19")


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    root = _root(path)
    table = reading.table(root / "labels.csv", ["cough_filename"], ["corona_test"])
    name = table.column("cough_filename")
    rows = reading.labelled(table, "corona_test", drop=[name])
    patients = {_patient(row[name], table.where(i)): (label, rest) for i, (row, label, rest) in enumerate(rows)}
    folders = [root / "original", root / "segmented"][:: -1 if reading.data.segmented else 1]
    folder = folders[0] if find_audio(folders[0]) else folders[1]
    reading.note("files", f"those in {folder.name}/", "never both forms")
    for file in find_audio(folder):
        patient = _patient(file.name, str(file.parent))
        label, covariates = patients.get(patient, (None, {}))
        yield Recording(patient, "cough", str(file), label, covariates=covariates)
