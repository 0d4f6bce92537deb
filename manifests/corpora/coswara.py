"""Coswara, unpacked under Extracted_data or packed in split archives."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from audio_frontend.errors import UserError, suggest
from audio_frontend.files import find_audio, is_audio_name, is_hidden
from manifests.archives import list_members
from manifests.corpora.reading import LABEL_SETTINGS, Conventions, Data, Reading
from manifests.recording import BAD_QUALITY, Recording
from manifests.values import parse_number

DICOVA_SOUNDS = {"breathing": "breathing-deep", "cough": "cough-heavy", "speech": "counting-normal"}
OTHER_SOUNDS = ("breathing-shallow", "cough-shallow", "counting-fast", "vowel-a", "vowel-e", "vowel-o")
COLUMNS = {"a": "age", "g": "gender", "l_c": "country", "l_s": "state", "l_l": "locality"}
TELLING_COLUMNS = ("id", "covid_status", "record_date")
DIAGNOSIS = ("covid_status", "test_status", "testtype", "test_date", "ctscan", "ctdate", "ctscore")
SYMPTOMS = ("cough", "cold", "fever", "diarrhoea", "loss_of_smell", "mp", "bd", "ftg", "st", "pneumonia", "others_resp")
SETTINGS = LABEL_SETTINGS | {"encoding", "min_quality"}


def detect(path: Path) -> bool:
    return (path / "combined_data.csv").is_file()


def conventions(data: Data) -> Conventions:
    is_covid = (data.label or "covid_status").lower() in DIAGNOSIS
    return Conventions(ignore=DIAGNOSIS, symptoms=SYMPTOMS, outcome="COVID-19") if is_covid else Conventions()


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    known = DICOVA_SOUNDS | {name: name for name in (*DICOVA_SOUNDS.values(), *OTHER_SOUNDS)}
    sounds = reading.data.sounds or tuple(DICOVA_SOUNDS)
    for sound in set(sounds) - set(known):
        raise UserError(f"Coswara has no sound '{sound}'. {suggest(sound, known)}")
    files = _audio(path, reading)
    people = {person for person, _ in files}
    table = reading.table(path / "combined_data.csv", ["id"], ["covid_status"]).select(lambda row: row["id"] in people)
    table = table.rename({code: name for code, name in COLUMNS.items() if code != (reading.data.label or "").lower()})
    is_covid = table.find(reading.data.label or "covid_status") == table.find("covid_status")
    quality = {name: grade for sound in sounds for name, grade in _quality(path, known[sound], reading)}
    for row, label, rest in reading.labelled(table, "covid_status", drop=["id"]):
        age = parse_number(row.get("age", ""))
        if is_covid and age is not None and not 15 <= age <= 90:
            label = None
        for sound in sounds:
            if (found := files.get((row["id"], known[sound]))) is not None:
                poor = quality.get(f"{row['id']}_{known[sound]}", 9) < reading.data.min_quality
                refused = BAD_QUALITY if poor else None
                yield Recording(row["id"], sound, found[0], label, covariates=rest, member=found[1], refused=refused)


def _audio(path: Path, reading: Reading) -> dict[tuple[str, str], tuple[str, str | None]]:
    """(person, sound) to (file, archive member). An unpacked file wins over its packed twin."""
    files: dict[tuple[str, str], tuple[str, str | None]] = {}
    pieces = [piece for piece in path.glob("*/*.tar.gz*") if not is_hidden(piece.name)]
    for archive in sorted({piece.with_name(piece.name.split(".tar.gz")[0] + ".tar.gz") for piece in pieces}):
        for name in list_members(archive, reading.limits, reading.cache):
            if is_audio_name((member := PurePosixPath(name)).name):
                files[member.parent.name, member.stem] = (str(archive), name)
    return files | {(file.parent.name, file.stem): (str(file), None) for file in find_audio(path)}


def _quality(path: Path, sound: str, reading: Reading) -> Iterator[tuple[str, float]]:
    if (labels := path / "annotations" / f"{sound}_labels.csv").is_file():
        for row in reading.table(labels, ["filename"], ["quality"]).rows:
            if (grade := parse_number(row["quality"])) is not None:
                yield row["filename"], grade
