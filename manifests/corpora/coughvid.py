"""COUGHVID: one folder of coughs named by uuid, most of them unlabelled. It has no person ids."""

from collections.abc import Iterator
from pathlib import Path

from audio_frontend.files import find_audio
from manifests.corpora.reading import LABEL_SETTINGS, Conventions, Data, Reading
from manifests.recording import Recording

TELLING_COLUMNS = ("uuid", "cough_detected", "status")
EXPERTS = range(1, 5)
FINDINGS = ("cough_type", "dyspnea", "wheezing", "stridor", "choking", "congestion", "nothing")
SETTINGS = LABEL_SETTINGS | {"encoding"}


def _metadata(path: Path) -> list[Path]:
    return [*path.glob("metadata_compiled.csv"), *sorted(path.glob("*/metadata_compiled.csv"))]


def detect(path: Path) -> bool:
    return bool(_metadata(path))


def conventions(data: Data) -> Conventions:
    opinions = [f"{name}_{expert}" for name in ("diagnosis", "severity") for expert in EXPERTS]
    findings = [f"{name}_{expert}" for name in FINDINGS for expert in EXPERTS]
    return Conventions(
        ignore=("status", "status_ssl", *opinions),
        symptoms=("respiratory_condition", "fever_muscle_pain", *findings),
        outcome="COVID-19",
    )


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    metadata = _metadata(path)[0]
    # A release can hold one cough both as uploaded and as WAV. Only one of them counts.
    files = {file.stem: file for file in find_audio(metadata.parent)}
    table = reading.table(metadata, ["uuid"]).select(lambda row: row["uuid"] in files)
    rows = {row["uuid"]: rest for row, *rest in reading.labelled(table, table.find("status"), drop=["uuid"])}
    for uuid, file in files.items():
        label, covariates = rows.get(uuid, (None, {}))
        yield Recording(uuid, "cough", str(file), label, covariates=covariates, is_person=False)  # type: ignore[arg-type]
