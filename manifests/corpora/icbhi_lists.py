"""The lists that come with ICBHI 2017: its split, its diagnoses and its demographics, apart or in one table."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import find_files
from manifests.corpora.reading import Reading
from manifests.corpora.table.columns import SUBJECT
from manifests.recording import SPLITS
from manifests.tables import TABLE_SUFFIXES, NoHeader, Table, read_table
from manifests.text import decode, read_bytes
from manifests.values import is_missing, parse_number

NAME = re.compile(r"(\d{3})_\d[a-z]\d_([A-Z][a-z]{1,2})_(sc|mc)_(\w+)")
DIAGNOSIS = "diagnosis"
DIAGNOSES = ("Healthy", "COPD", "URTI", "Bronchiectasis", "Pneumonia", "Bronchiolitis", "LRTI", "Asthma")
KNOWN = {name.casefold() for name in DIAGNOSES}
SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}
PATIENT = (*SUBJECT, "patient_number", "patient_no", "pid", "id")
AGE, SEX = ("age", "age (years)", "age_years"), ("sex", "gender")
LARGEST_LIST = 1 << 20
Facts = dict[str, str]


@dataclass
class Lists:
    """`splits` go by the recording's name without its device, which the official list has wrong for one file.

    `patients` has the diagnosis, age and sex of each, as far as they are listed.
    """

    splits: dict[str, str] = field(default_factory=dict)
    patients: dict[str, Facts] = field(default_factory=lambda: defaultdict(dict))

    def has(self, fact: str) -> bool:
        return any(fact in facts for facts in self.patients.values())


def read_lists(path: Path, patients: Collection[str], reading: Reading) -> Lists:
    """They go by many names, so they are told by their content. They may also lie in the folder above."""
    lists = Lists()
    sources: dict[tuple[str, str], Path] = {}
    used: dict[str, set[str]] = defaultdict(set)
    for file in [*find_files(path), *sorted(path.absolute().parent.glob("*"))]:
        is_list = file.suffix.lower() in (".txt", *TABLE_SUFFIXES) and not NAME.fullmatch(file.stem)
        if not is_list or not file.is_file() or file.stat().st_size > LARGEST_LIST:
            continue
        is_above = file.parent == path.absolute().parent
        try:
            splits, described = _read_list(file, reading)
        except UserError:
            continue
        if splits:
            lists.splits = splits | lists.splits
            used[file.name].add("split")
        # Another study's table in the folder above may number its patients from 101 too.
        is_of_others = any(not re.fullmatch(r"[12]\d\d", name) for name in described)
        for patient in described.keys() & patients:
            for fact, value in described[patient].items():
                earlier = lists.patients[patient].get(fact)
                if is_above and (earlier or (is_of_others and fact != DIAGNOSIS)):
                    continue
                if earlier and fact == DIAGNOSIS and earlier.casefold() != value.casefold():
                    raise UserError(
                        f"{sources[patient, fact]} and {file} give patient {patient} two diagnoses. Move one away."
                    )
                lists.patients[patient][fact] = earlier or value
                sources[patient, fact] = file
                used[file.name].add(fact)
    reading.note("lists", "; ".join(f"{name}: {', '.join(sorted(facts))}" for name, facts in used.items()) or "none")
    return lists


def _read_list(file: Path, reading: Reading) -> tuple[dict[str, str], dict[str, Facts]]:
    code_page = reading.data.encoding or "latin-1"
    lines = []
    if file.suffix.lower() in (".txt", ".csv", ".tsv"):
        text = decode(read_bytes(file, reading.limits), file, code_page)
        lines = [cells for line in text.split("\n") if (cells := _cells(line))]
    splits = {
        cells[0].rpartition("_")[0]: SPLITS[cells[1].casefold()]
        for cells in lines
        if len(cells) == 2 and NAME.fullmatch(cells[0].removesuffix(".wav")) and cells[1].casefold() in SPLITS
    }
    try:
        described = dict(_by_header(read_table(file, [PATIENT], reading.limits, code_page)))
    except NoHeader:
        described = {cells[0]: _by_position(cells[1:]) for cells in lines if cells[0].isdigit()}
    return splits, {patient: facts for patient, facts in described.items() if facts}


def _cells(line: str) -> list[str]:
    """A decimal comma stays in its number, where tabs or semicolons part the cells."""
    return re.findall(r'[^\s;"]+' if re.search("[\t;]", line) else r'[^\s,"]+', line)


def _by_header(table: Table) -> Iterator[tuple[str, Facts]]:
    patient, age, sex = table.column(*PATIENT), table.find(*AGE) or "", table.find(*SEX) or ""
    for row in table.rows:
        yield row[patient], _facts(list(row.values()), row.get(age, ""), row.get(sex, ""))


def _by_position(cells: list[str]) -> Facts:
    """`<age> <sex>` come first in the demographic file, before the BMI, the weight and the height."""
    age, sex = [*(cell for cell in cells if cell.casefold() not in KNOWN), "", ""][:2]
    is_demographic = sex.casefold() in SEXES or (bool(sex) and is_missing(sex))
    return _facts(cells, age if is_demographic else "", age if age.casefold() in SEXES else sex)


def _facts(cells: list[str], age: str, sex: str) -> Facts:
    facts = {
        DIAGNOSIS: next((cell for cell in cells if cell.casefold() in KNOWN), ""),
        "age": age if not is_missing(age) and parse_number(age) is not None else "",
        "sex": SEXES.get(sex.casefold(), ""),
    }
    return {fact: value for fact, value in facts.items() if value}
