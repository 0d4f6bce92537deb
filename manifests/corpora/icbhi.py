"""ICBHI 2017: lung sounds with timed breathing cycles, and a diagnosis for each patient."""

import contextlib
import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.events.event import Event
from audio_frontend.files import find_audio, find_files
from manifests.corpora.marks import Listed, with_marks
from manifests.corpora.reading import LABEL_SETTINGS, NO_COLUMN, Conventions, Data, Reading
from manifests.corpora.table.columns import SUBJECT
from manifests.corpora.tasks import LUNG, CorpusTask, chosen_task, cut
from manifests.recording import DEV, SPLITS, TEST, Recording
from manifests.tables import TABLE_SUFFIXES, NoHeader, read_table
from manifests.text import decode, read_bytes
from manifests.values import is_missing, parse_number

log = logging.getLogger("respira")
NAME = re.compile(r"(\d{3})_\d[a-z]\d_([A-Z][a-z]{1,2})_(sc|mc)_(\w+)")
CYCLE, DIAGNOSIS = "cycle", "diagnosis"
CYCLES = ("normal", "crackles", "wheezes", "both")
FINDINGS = {name: (name, "both") for name in CYCLES[1:3]}
DIAGNOSES = ("Healthy", "COPD", "URTI", "Bronchiectasis", "Pneumonia", "Bronchiolitis", "LRTI", "Asthma")
TASKS = {
    "cycles": CorpusTask(CYCLE, CYCLES, findings=FINDINGS),
    "adventitious": CorpusTask(CYCLE, ("normal", "adventitious"), dict.fromkeys(CYCLES[1:], "adventitious")),
    "diagnosis": CorpusTask(DIAGNOSIS, DIAGNOSES[:6], dict.fromkeys(DIAGNOSES[6:], "")),
    "disease": CorpusTask(DIAGNOSIS, ("Healthy", "Disease"), dict.fromkeys(DIAGNOSES[1:], "Disease")),
}
"""LRTI and asthma have three patients between them, too few for folds, so `diagnosis` leaves them unlabelled."""
COLUMNS = ("source", "spot", "mode", DIAGNOSIS, CYCLE, "age", "sex")
SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}
PATIENT = (*SUBJECT, "patient_number", "patient_no", "pid", "id")
LARGEST_LIST = 1 << 20
SETTINGS = LABEL_SETTINGS | {"encoding", "task"}


def _files(path: Path) -> list[Path]:
    return [file for file in find_audio(path) if NAME.fullmatch(file.stem)] if path.is_dir() else []


def detect(path: Path) -> bool:
    return any(file.with_suffix(".txt").is_file() for file in _files(path))


def conventions(data: Data) -> Conventions:
    task = chosen_task("ICBHI", TASKS, data.task)
    return task.conventions(data, ignore=(DIAGNOSIS, CYCLE), challenge="icbhi" if task.column == CYCLE else None)


def read(path: Path, reading: Reading) -> list[Recording]:
    """A task on cycles gives the spans, and one on diagnoses every recording whole. The device is the source."""
    task, wholes = chosen_task("ICBHI", TASKS, reading.data.task), _wholes(path, reading)
    if task.column == CYCLE:
        cycles = [cut(whole, *cycle, column=CYCLE) for whole in wholes for cycle in _cycles(whole, reading) or ()]
        return task.labelled(path, cycles, reading)
    if reading.labels and not any(whole.covariates[DIAGNOSIS] for whole in wholes):
        raise UserError(f"{path} has no list of '<patient> <diagnosis>'. Download ICBHI's, and put it in that folder.")
    if reading.labels and not any(whole.covariates["age"] for whole in wholes):
        log.warning(f"{path} lacks ICBHI's demographic file. No healthy person is over 16, and only it shows that.")
    return task.labelled(path, wholes, reading)


def read_events(path: Path, reading: Reading) -> list[Recording]:
    """Every recording whole. Its abnormal cycles are one class, or else `crackles` and `wheezes` if those are named."""
    listed: list[Listed] = []
    for whole in _wholes(path, reading):
        cycles, covariates = _cycles(whole, reading), reading.covariates(whole.covariates, ())
        marks = [
            Event(*cycle[:2], name) for cycle in cycles or () for name in (FINDINGS if "both" in cycle else cycle[2:])
        ]
        listed.append((replace(whole, covariates=covariates), None if cycles is None else marks))
    return with_marks(listed, reading, background=CYCLES[0], others="adventitious")


def _lines(path: Path, reading: Reading) -> Iterator[tuple[int, list[str]]]:
    """A decimal comma stays in its number, where tabs or semicolons part the cells."""
    text = decode(read_bytes(path, reading.limits), path, reading.data.encoding or "latin-1")
    for number, line in enumerate(text.split("\n"), 1):
        if cells := re.findall(r'[^\s;"]+' if re.search("[\t;]", line) else r'[^\s,"]+', line):
            yield number, cells


def _cycles(whole: Recording, reading: Reading) -> list[tuple[float, float, str]] | None:
    path = Path(whole.path).with_suffix(".txt")
    if not path.is_file():
        return None
    cycles = []
    for line, cells in _lines(path, reading):
        start, end, crackles, wheezes = map(parse_number, [*cells, "", "", ""][:4])
        if start is None or end is None or crackles not in (0, 1) or wheezes not in (0, 1):
            raise UserError(f"{path}, row {line}: this is not '<start> <end> <crackles> <wheezes>'. Restore the file.")
        cycles.append((start, end, CYCLES[bool(crackles) + 2 * bool(wheezes)]))
    return cycles


def _wholes(path: Path, reading: Reading) -> list[Recording]:
    """Each file, with its patient's split, diagnosis, age and sex."""
    files, facts = _files(path), _read_lists(path, reading)
    sides = defaultdict(set)
    if reading.data.split != NO_COLUMN:
        for file in files:
            # The official split has one file's device wrong.
            sides[file.stem[:3]].add(facts[file.stem.rpartition("_")[0]].get("split"))
    if both := sorted(patient for patient, own in sides.items() if {DEV, TEST} <= own):
        log.warning(f"ICBHI: the split has patients {', '.join(both)} on both sides. They go to the test set whole.")
    wholes = []
    for file in files:
        patient, _, spot, mode, device = file.stem.split("_", 4)
        row = dict.fromkeys(COLUMNS, "") | {"source": device, "spot": spot, "mode": mode} | facts[patient]
        split = TEST if TEST in sides[patient] else DEV
        wholes.append(Recording(patient, LUNG, str(file), split=split, covariates=row))
    return wholes


def _read_lists(path: Path, reading: Reading) -> dict[str, dict[str, str]]:
    """What is listed of each patient and recording. Lists have many names, and may also lie in the folder above."""
    facts: dict[str, dict[str, str]] = defaultdict(dict)
    used, inside = {}, find_files(path)
    for file in [*inside, *sorted(path.absolute().parent.glob("*"))]:
        is_list = file.suffix.lower() in (".txt", *TABLE_SUFFIXES) and not NAME.fullmatch(file.stem)
        if not is_list or not file.is_file() or file.stat().st_size > LARGEST_LIST:
            continue
        is_above, listed = file.parent == path.absolute().parent, []
        with contextlib.suppress(UserError):
            listed = [each for each in _facts_in(file, reading) if each[2]]
        if is_above and not all(re.match(r"[12]\d\d(_|$)", name) for name, _, _ in listed):
            continue  # another study's
        for name, fact, value in listed:
            if (
                facts[name].setdefault(fact, value).casefold() != value.casefold()
                and fact == DIAGNOSIS
                and not is_above
            ):
                raise UserError(f"{file} gives patient {name} another diagnosis than an earlier list. Move one away.")
            used[file.name] = True
    reading.note("lists", ", ".join(used) or "none")
    return facts


def _facts_in(file: Path, reading: Reading) -> Iterator[tuple[str, str, str]]:
    """The patient or recording, the fact and its value. Without a header, the age and the sex come first."""
    known = {name.casefold() for name in DIAGNOSES}
    try:
        table = read_table(file, [PATIENT], reading.limits, reading.data.encoding or "latin-1")
        columns = table.column(*PATIENT), table.find("age", "age (years)", "age_years"), table.find("sex", "gender")
        lines = [[*(row.get(column or "", "") for column in columns), *row.values()] for row in table.rows]
    except NoHeader:
        lines = [cells for _, cells in _lines(file, reading)] if file.suffix.lower() in (".txt", ".csv", ".tsv") else []
    for name, *cells in lines:
        age, sex = [*(cell for cell in cells if cell.casefold() not in known), "", ""][:2]
        if NAME.fullmatch(name.removesuffix(".wav")):
            yield name.rpartition("_")[0], "split", SPLITS.get(age.casefold(), "")
        elif name.isdigit():
            yield name, DIAGNOSIS, next((cell for cell in cells if cell.casefold() in known), "")
            is_age = parse_number(age) is not None and not is_missing(age) and len(cells) > 1
            yield name, "age", age if is_age and (sex.casefold() in SEXES or is_missing(sex)) else ""
            yield name, "sex", SEXES.get(sex.casefold()) or SEXES.get(age.casefold(), "")
