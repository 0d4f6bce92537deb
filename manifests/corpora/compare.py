"""The ComParE 2021 COVID-19 Cough Sub-Challenge. Its train and devel parts together are the development set."""

from collections.abc import Iterator
from pathlib import Path

from manifests.corpora.reading import LABEL_SETTINGS, Reading
from manifests.recording import DEV, TEST, Recording

SETTINGS = LABEL_SETTINGS | {"encoding"}


def detect(path: Path) -> bool:
    return any((root / "lab" / "train.csv").is_file() for root in (path / "dist", path))


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    root = path / "dist" if (path / "dist/lab/train.csv").is_file() else path
    for part, split in (("train", DEV), ("devel", DEV), ("test", TEST)):
        if not (labels := root / "lab" / f"{part}.csv").is_file():
            continue
        table = reading.table(labels, ["filename"])
        name = table.column("filename")
        for row, label, rest in reading.labelled(table, table.find("label"), drop=[name]):
            file = root / "wav" / Path(row[name]).name
            yield Recording(
                file.stem, "cough", str(file), label, split, None, rest, submit_as=row[name], is_person=False
            )
