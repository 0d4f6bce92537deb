"""covid19-cough: MP3 coughs from a call centre and from Telegram. It has no person ids."""

from collections.abc import Iterator
from pathlib import Path

from manifests.corpora.reading import LABEL_SETTINGS, Conventions, Data, Reading
from manifests.recording import Recording

TELLING_COLUMNS = ("filename", "covid19", "verified")
SETTINGS = LABEL_SETTINGS | {"encoding"}


def detect(path: Path) -> bool:
    return (path / "metadata.json").is_file() and (path / "raw").is_dir()


def conventions(data: Data) -> Conventions:
    is_covid = (data.label or "covid19").lower() == "covid19"
    return Conventions(ignore=("verified", "asymptomatic"), outcome="COVID-19") if is_covid else Conventions()


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    table = reading.table(path / "metadata.json", ["filename"])
    for row, label, covariates in reading.labelled(table, "covid19", drop=["filename", "comment"]):
        file = path / "raw" / Path(row["filename"]).name
        yield Recording(file.stem, "cough", str(file), label, covariates=covariates, is_person=False)
