"""The Second DiCOVA Challenge: its development release, its test release, or a folder with both."""

import logging
from collections.abc import Iterator
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import find_audio
from manifests.corpora.reading import LABEL_SETTINGS, Conventions, Data, Reading
from manifests.labels import label_key
from manifests.recording import TEST, Label, Recording
from manifests.tables import Table
from manifests.text import decode, read_bytes

log = logging.getLogger("respira")
SOUNDS = ("breathing", "cough", "speech")
SETTINGS = LABEL_SETTINGS | {"encoding"}


def _releases(path: Path) -> list[Path]:
    folders = [path, *sorted(path.glob("*DiCOVA*"))]
    return [x for x in folders if (x / "metadata.csv").is_file() and any((x / "AUDIO" / y).is_dir() for y in SOUNDS)]


def detect(path: Path) -> bool:
    return bool(_releases(path))


def conventions(data: Data) -> Conventions:
    is_covid = (data.label or "COVID_STATUS").upper() == "COVID_STATUS"
    return Conventions(has_drawn_folds=True, outcome="COVID-19" if is_covid else "")


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    for release in _releases(path):
        table = reading.table(release / "metadata.csv", ["SUB_ID", "FUSION_ID"])
        files = {(file.parent.name, file.stem): file for file in find_audio(release / "AUDIO")}
        is_test = table.find("FUSION_ID") is not None
        subject = table.column("FUSION_ID" if is_test else "SUB_ID")
        # In the test release, a subject has another id for each sound.
        ids = {sound: table.column(f"{sound}_ID") if is_test else subject for sound in SOUNDS}
        folds = {} if is_test else _folds(release, table, reading)
        if is_test and _is_blind(table, reading.data.label or "COVID_STATUS"):
            rows: list[tuple[dict[str, str], Label | None, dict[str, str]]] = [(row, None, {}) for row in table.rows]
        else:
            rows = reading.labelled(table, "COVID_STATUS", drop=[subject, *ids.values()])
        for sound in (sound for sound in SOUNDS if (release / "AUDIO" / sound).is_dir()):
            for row, label, covariates in rows:
                name = row[ids[sound]]
                file = str(files.get((sound, name), release / "AUDIO" / sound / f"{name}.flac"))
                if is_test:
                    yield Recording(row[subject], sound, file, label, TEST, None, covariates, submit_as=name)
                else:
                    yield Recording(name, sound, file, label, fold=folds.get(name), covariates=covariates)


def _is_blind(table: Table, label: str) -> bool:
    """The challenge's test table has no labels, or one placeholder in their place."""
    if not (column := table.find(label)):
        return True
    values = {label_key(row[column]) for row in table.rows} - {""}
    if len(values) != 1 or len(table.rows) == 1:
        return False
    log.info(f"The test table has '{values.pop()}' as everyone's {column}, so the test set is taken as blind.")
    return True


def _folds(release: Path, table: Table, reading: Reading) -> dict[str, int]:
    known, folds = set(table[table.column("SUB_ID")]), {}
    for fold, path in enumerate(sorted(release.glob("LISTS/val_*.csv"))):
        lines = decode(read_bytes(path, reading.limits), path).split("\n")
        for name in known.intersection(line.strip(' \t\xa0,;"') for line in lines):
            if name in folds:
                raise UserError(f"{path}: {name} is in two validation lists. Restore the challenge's LISTS folder.")
            folds[name] = fold
    return folds
