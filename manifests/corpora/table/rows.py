"""From a table to recordings: the one route of every command, and of folders, Kaldi directories and DataFrames."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from audio_frontend.errors import UserError
from manifests.corpora.reading import ROW, Data, Reading
from manifests.corpora.table import columns as named
from manifests.corpora.table import people
from manifests.corpora.table.columns import CASE_ID, FILE_ID, REFUSED, VISIT, chosen_column, determines
from manifests.corpora.table.joining import joined
from manifests.corpora.table.paths import locate_files, with_built_path, with_pattern_fields
from manifests.corpora.table.spans import WHOLE, read_spans
from manifests.recording import DEV, SPLITS, Recording, sound_name, span_name, subjects_from_names
from manifests.tables import Table
from manifests.tables.table import column_name
from manifests.values import as_setting, is_missing, parse_number

log = logging.getLogger("respira")
LASTING = re.compile(r"(^|[\W_])(age|sex|gender|birth\w*|dob|ethnicity|race|height|site|country)($|[\W_])")
"""What a study asks at one visit, and holds at all."""


def recordings_of(table: Table, reading: Reading, *, has_audio: bool = True) -> list[Recording]:
    """A recording for each filled cell of files, in the table's order. Without audio, ids stand in for the files."""
    table, data = with_added_columns(table, reading), reading.data
    of_files = named.file_columns(table, data) if has_audio else [CASE_ID]
    is_file = (lambda cell: not is_missing(cell)) if has_audio else bool
    files = [{name: row[name] for name in of_files if is_file(row[name])} for row in table.rows]
    firsts = [next(iter(cells.values()), "") for cells in files]
    paths, of_times, spans = {name: name for name in firsts}, list[str](), [WHOLE] * len(table)
    if has_audio:
        reading.note("path", "column " + ", ".join(f"'{name}'" for name in of_files), reading.why("path"))
        paths = locate_files(table, (cell for cells in files for cell in cells.values()), reading)
        of_times, spans = read_spans(table, [paths.get(cell, "") for cell in firsts], reading)
    of_labels = reading.label_columns(table, table.find("label"))
    labels = reading.labels_in(table, of_labels)
    used = {*of_files, *of_times, *of_labels, FILE_ID, CASE_ID, REFUSED}
    roles = _roles(table, reading, used, firsts, labels)
    used |= {table.find(column.rpartition(",")[2]) or "" for role, column in roles.items() if role != "case"}
    used |= {roles.get("subject", "")}
    unused = [column for column in table.columns if column not in used and column != roles.get("case")]
    if reading.labels and has_audio:
        named.give_hints(table, unused, roles | {"path": ",".join(of_files), "label": ",".join(of_labels)}, reading)

    stems = subjects_from_names([PurePosixPath(cell.replace("\\", "/")) for cell in firsts])
    rows = []
    for index, (cells, file, (start, end)) in enumerate(zip(table.rows, firsts, spans, strict=True)):
        own = defaultdict(str, {role: " ".join(cells[column].split()) for role, column in roles.items()})
        subject = own["subject"] if "subject" in roles else cells.get(FILE_ID) or stems[index]
        case = f"{subject}/{own['case']}" if own["case"] else cells.get(CASE_ID, "")
        row = Recording(
            subject=subject,
            sound=own["sound"] and sound_name(own["sound"]),
            path=file,
            label=labels[index],
            split=_split(own["split"], table, index),
            fold=_fold(own["fold"], table, index),
            covariates=reading.covariates(cells, used),
            is_person="subject" in roles or data.subject == people.EACH_FILE,
            refused=cells.get(REFUSED) or None,
            case=span_name(stems[index], start, end) if data.case == ROW and file and not case else case,
            start=start,
            end=end,
        )
        rows.append(row)
    if "subject" in roles and reading.labels:
        rows = people.with_one_id_each(rows, table, roles["subject"], unused, reading)
    sounds = named.sounds_of_columns(of_files, data)
    return [
        replace(row, path=paths[cell], sound=row.sound or sounds[column] or reading.unnamed_sound)
        for row, cells in zip(_completed(rows, table, data), files, strict=True)
        for column, cell in cells.items()
    ]


def with_added_columns(table: Table, reading: Reading) -> Table:
    """The columns that settings add: a built path, a pattern's fields, a join's, and a subject such as `North/1`."""
    data = reading.data
    table = joined(with_pattern_fields(with_built_path(table, data.path), reading), reading)
    if not data.subject or "," not in data.subject or table.find(data.subject):
        return table
    parts = zip(*(table[table.column(name.strip())] for name in data.subject.split(",")), strict=True)
    return table.assign({column_name(data.subject): ["/".join(cells) if all(cells) else "" for cells in parts]})


def _roles(table: Table, reading: Reading, used: set[str], files: list[str], labels: people.Labels) -> dict[str, str]:
    """The column of each of the subject, the case, the sound, the split and the fold that the table has."""
    data = reading.data
    columns = {
        "subject": None if data.subject == people.EACH_FILE else chosen_column(table, data, "subject", *named.SUBJECT),
        "case": None if data.case in (ROW, "subject") else chosen_column(table, data, "case"),
        "sound": None if data.sound == named.BY_COLUMN else chosen_column(table, data, "sound", "sound"),
        "fold": chosen_column(table, data, "fold", "fold"),
    }
    unused = [column for column in table.columns if column not in (*used, *columns.values())]
    columns["split"] = named.split_column(table, data, unused if reading.labels else [])
    if data.subject == people.EACH_FILE:
        reading.note("subject", "each file is another person", "data.subject")
    elif not data.subject and not columns["subject"]:
        columns["subject"] = people.evident_subject(table, unused, files, labels, reading)
    roles = {role: x for role, x in columns.items() if x and (role != "case" or x != columns["subject"])}
    for role, column in roles.items():
        reading.note(role, f"column '{column}'", reading.why(role))
        is_blank = people.NOBODY.fullmatch if role == "subject" else "".__eq__
        blank = [index for index, cell in enumerate(table[column]) if files[index] and is_blank(cell)]
        if blank and role in ("subject", "case", "sound"):
            remedy = f" Someone with no other recording can have any new id. {people.NO_PEOPLE}" * (role == "subject")
            raise UserError(
                f"{table.where(blank[0])}: '{column}' is blank or unknown for '{files[blank[0]]}', and "
                f"{len(blank) - 1} more. Fill it in, or remove a row that is no recording.{remedy}"
            )
    return roles


def _split(cell: str, table: Table, index: int) -> str:
    if is_missing(cell) or cell.casefold() in SPLITS:
        return SPLITS.get(cell.casefold(), "")
    raise UserError(f"{table.where(index)}: the split '{cell}' is unknown. Use train or test, or set data.split=none.")


def _fold(cell: str, table: Table, index: int) -> int | None:
    if is_missing(cell):
        return None
    if (number := parse_number(cell)) is not None and number in range(1001):
        return int(number)
    raise UserError(f"{table.where(index)}: the fold '{cell}' is not one of 0 to 1000. Mend it, or set data.fold=none.")


def _completed(rows: Sequence[Recording], table: Table, data: Data) -> list[Recording]:
    """Each row with what other rows say once of its case or its person, as in REDCap's exports."""
    labelled: dict[tuple[str, str], int] = {}
    described: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for index, row in enumerate(rows):
        key, person = (row.subject, row.case), (row.subject, "")
        if row.label is not None and rows[earlier := labelled.setdefault(key, index)].label != row.label:
            who = f"case '{row.case}'" if row.case else f"subject '{row.subject}'"
            other = "the opposite" if {row.label, rows[earlier].label} == {0, 1} else "another"
            remedy = _case_remedy(rows, table)
            raise UserError(f"{table.where(index)}: {who} has {other} label in row {table.lines[earlier]}. {remedy}")
        if not row.path:
            described[key] = row.covariates | described[key]
        if data.case not in (None, ROW, "subject"):
            described[person] = {x: y for x, y in row.covariates.items() if LASTING.search(x)} | described[person]
    heard = {key for row in rows if row.path for key in ((row.subject, row.case), (row.subject, ""))}
    if unheard := [index for index, row in enumerate(rows) if (row.subject, row.case) not in heard]:
        log.warning(f"{table.where(unheard[0])}: {len(unheard)} rows name no file, and belong to no case with one.")
    splits = {row.subject: row.split for row in rows if row.split}
    folds = {row.subject: row.fold for row in rows if row.fold is not None}
    visits = [] if data.case else _columns_of_visits(rows, table)
    completed = []
    for index, row in enumerate(rows):
        key, person = (row.subject, row.case), (row.subject, "")
        giver = labelled.get(key, labelled.get(person, index)) if row.label is None and row.path else index
        for column in (x for x in visits if "" != table.rows[index][x] != table.rows[giver][x] != ""):
            raise UserError(
                f"{table.where(index)}: '{row.subject}' has a label at the {column} '{table.rows[giver][column]}', and "
                f"none at this one. To leave it unlabelled, set {as_setting('data.case', column)}. If a person's label "
                "holds at every visit, set data.case=subject."
            )
        covariates = described[person] | described[key] | rows[giver].covariates | row.covariates
        split, fold = (
            row.split or splits.get(row.subject, DEV),
            folds.get(row.subject) if row.fold is None else row.fold,
        )
        completed.append(replace(row, label=rows[giver].label, split=split, fold=fold, covariates=covariates))
    return completed


def _columns_of_visits(rows: Sequence[Recording], table: Table) -> list[str]:
    """Those that are named for occasions, and in which the files of some person differ."""
    owners = [row.subject if row.path else "" for row in rows]
    return [x for x in table.columns if VISIT.search(x) and not determines(owners, [y or None for y in table[x]])]


def _case_remedy(rows: Sequence[Recording], table: Table) -> str:
    """What to do about a subject or a case with two labels."""
    labels, mend = [row.label for row in rows], "mend or remove one of the rows"
    if not determines([(row.path, row.span) if row.path else "" for row in rows], labels):
        return f"The same audio has two labels: {mend}."
    for column in _columns_of_visits(rows, table):
        if determines([(row.subject, cell) for row, cell in zip(rows, table[column], strict=True)], labels):
            return f"If each '{column}' has a label of its own, set {as_setting('data.case', column)}. If not, {mend}."
    return f"If each recording or span has a label of its own, set data.case=row. If not, {mend}."
