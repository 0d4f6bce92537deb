"""From a table to recordings: the one route of every command, and of folders, Kaldi directories and DataFrames."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from audio_frontend.errors import UserError
from manifests.corpora.reading import NO_COLUMN, ROW, Data, Reading
from manifests.corpora.table import people
from manifests.corpora.table.columns import (
    BY_COLUMN,
    LABEL_BEFORE,
    REJECTED,
    SUBJECT,
    VISIT,
    chosen_column,
    determines,
    file_columns,
    give_hints,
    is_own_form,
    sounds_of_columns,
    split_column,
    values_in,
)
from manifests.corpora.table.joining import hint_at_join, joined
from manifests.corpora.table.paths import locate_files, with_built_path, with_pattern_fields
from manifests.corpora.table.spans import WHOLE, read_spans
from manifests.labels import label_key
from manifests.recording import DEV, SPLITS, Recording, sound_name, span_name, subjects_from_names
from manifests.tables import Table
from manifests.tables.table import SHEET, column_name
from manifests.values import as_setting, is_missing, parse_number

log = logging.getLogger("respira")
CORRECTED = "corrected labels"
LASTING = re.compile(r"(^|[\W_])(age|sex|gender|birth\w*|dob|ethnicity|race|height|site|country)($|[\W_])")
"""What a study asks at one visit, and holds at all."""
OF_LAYOUTS = ("path", "pattern", "subject", "case", "sound", "start", "end", "duration", "time_unit", "join", "join_on")


def recordings_of(
    table: Table,
    reading: Reading,
    *,
    file_ids: Sequence[str] = (),
    case_ids: Sequence[str] = (),
    has_audio: bool = True,
) -> list[Recording]:
    """A recording for each filled cell of files, in the table's order.

    A source with ids of its own gives each row's in `case_ids`, and in `file_ids` what to call it where nothing names
    its person. Without audio, the `case_ids` stand in for the files.
    """
    if is_own := is_own_form(table):
        table, reading = _own_form(table, reading)
        case_ids = case_ids or table["case"]
    table = with_added_columns(table, reading)
    data = reading.data
    of_files = file_columns(table, data) if has_audio else []
    files = [{name: row[name] for name in of_files if not is_missing(row[name])} for row in table.rows]
    files = files if has_audio else [{"": name} if name else {} for name in case_ids]
    firsts = [next(iter(cells.values()), "") for cells in files]
    if any("\0" in cell for cells in files for cell in cells.values()):
        raise UserError(f"{table.path} has file names that are not text. Save it again.")
    paths, of_times, spans = {name: name for name in firsts}, [], [WHOLE] * len(table)
    if has_audio:
        reading.note("path", "column " + ", ".join(f"'{name}'" for name in of_files), reading.why("path"))
        paths = locate_files(table, (cell for cells in files for cell in cells.values()), reading)
        of_times, spans = read_spans(table, [paths.get(cell, "") for cell in firsts], reading)

    of_labels = reading.label_columns(table, table.find("label"))
    labels = reading.labels_in(table, of_labels)
    roles = _roles(table, reading, [*of_files, *of_times, *of_labels], firsts, labels)
    is_person = "subject" in roles or (data.subject or "").casefold() == people.EACH_FILE
    structure = {*of_files, *of_times, *of_labels, *(roles[role] for role in roles if role != "case")}
    structure |= {table.find(roles["subject"].rpartition(",")[2]) or ""} if "subject" in roles else set()
    structure |= {x for x in table.columns if is_own and x.partition(":")[0] in ("case", LABEL_BEFORE, REJECTED)}
    unused = [column for column in table.columns if column not in structure and column != roles.get("case")]
    if reading.labels and has_audio:
        taken = {role: [roles[role]] if role in roles else [] for role in ("sound", "fold")}
        give_hints(table, unused, taken | {"label": of_labels, "path": of_files}, reading)
        if not of_labels and not data.label and not data.join:
            hint_at_join(table, reading)

    stems = file_ids or subjects_from_names([PurePosixPath(cell.replace("\\", "/")) for cell in firsts])
    if is_own and not file_ids:
        stems = [
            case if case and span == WHOLE else stem for stem, case, span in zip(stems, case_ids, spans, strict=True)
        ]
    rows = []
    for index, cells in enumerate(table.rows):
        own = {role: " ".join(cells[column].split()) for role, column in roles.items()}
        subject = own.get("subject", stems[index])
        case = f"{subject}/{own['case']}" if own.get("case") else case_ids[index] if case_ids else ""
        if (data.case or "").casefold() == ROW and not case and firsts[index]:
            case = span_name(stems[index], *spans[index])
        row = Recording(
            subject,
            sound_name(own["sound"]) if own.get("sound") else "",
            firsts[index],
            labels[index],
            _split(own.get("split", ""), table, index),
            _fold(own.get("fold", ""), table, index),
            reading.covariates(cells, structure),
            is_person=is_person,
            refused="rejected on review" if is_own and cells.get(REJECTED) else None,
            case=case,
            start=spans[index][0],
            end=spans[index][1],
        )
        rows.append(row)
    if "subject" in roles and reading.labels:
        ids = [row.subject for row in rows]
        if not data.subject:
            people.check_places(table, roles["subject"], ids, unused)
        linked = people.linked_subjects(table, ids, unused, reading)
    else:
        linked = {}
    _note_sheets(table, of_labels, reading)
    if is_own:
        _count_corrections(table, rows, reading)
    sounds = sounds_of_columns(of_files, data)
    return [
        replace(
            row,
            path=paths[cell],
            sound=row.sound or sounds.get(column) or reading.unnamed_sound,
            subject=linked.get(row.subject, row.subject),
            case=row.case if linked.get(row.subject, row.subject) == row.subject else row.case_id,
        )
        for row, cells in zip(_completed(rows, table, roles.get("case"), data), files, strict=True)
        for column, cell in cells.items()
    ]


def with_added_columns(table: Table, reading: Reading) -> Table:
    """The columns that settings add: a built path, a pattern's fields, a join's, and a subject such as `North/1`."""
    data = reading.data
    is_built_later = data.join and any(not table.find(name) for name in re.findall(r"{(.+?)}", data.path or ""))
    table = joined(table, reading) if is_built_later else table
    table = with_pattern_fields(with_built_path(table, data.path), reading)
    table = table if is_built_later else joined(table, reading)
    if not data.subject or "," not in data.subject or table.find(data.subject):
        return table
    parts = zip(*(table[table.column(name.strip())] for name in data.subject.split(",")), strict=True)
    return table.assign({column_name(data.subject): ["/".join(cells) if all(cells) else "" for cells in parts]})


def _own_form(table: Table, reading: Reading) -> tuple[Table, Reading]:
    """It was written under the settings for its source's layout, so those have done their work."""
    data = reading.data
    settings: dict[str, object] = {name: None for name in OF_LAYOUTS if not table.find(getattr(data, name) or "-")}
    settings |= {"subject": data.subject} if data.subject in (people.EACH_FILE, NO_COLUMN) else {}
    settings |= {name: None for name in ("split", "fold") if getattr(data, name) != NO_COLUMN}
    settings |= {"case": None, "start": "start", "time_unit": "seconds"}
    if data.label != NO_COLUMN and (data.label == "label" or not table.find(data.label or "-")):
        settings["label"] = ",".join(column for column in table.columns if column.partition(":")[0] == "label")
        if "label" in table.columns and values_in(table, "label") <= {"positive", "negative"}:
            settings |= {"positive": (), "negative": ()}
    reading.note("table", "in respira's own form", "settings for another layout are set aside")
    blank = [column for column in ("subject", "sound") if not any(table[column])]
    return replace(table, frame=table.frame.drop(columns=blank)), reading.implying(**settings)


def _count_corrections(table: Table, rows: Sequence[Recording], reading: Reading) -> None:
    changed = set()
    for before in (column for column in table.columns if column.partition(":")[0] == LABEL_BEFORE):
        cells = zip(rows, table[before], table[table.column(before.replace(LABEL_BEFORE, "label"))], strict=True)
        changed |= {row.case_id for row, old, new in cells if old and label_key(old) != label_key(new or "NA")}
    if changed:
        reading.tallies[CORRECTED] += len(changed)
        reading.note("corrections", f"{len(changed)} cases have another label than before", f"column '{LABEL_BEFORE}'")


def _roles(
    table: Table, reading: Reading, used: Sequence[str], files: Sequence[str], labels: people.Labels
) -> dict[str, str]:
    """The column of each of the subject, the case, the sound, the split and the fold that the table has."""
    data = reading.data
    declared = (data.subject or "").casefold() == people.EACH_FILE
    columns = {
        "subject": None if declared else chosen_column(table, data, "subject", *SUBJECT),
        "case": None if (data.case or "").casefold() in (ROW, "subject") else chosen_column(table, data, "case"),
        "sound": None if data.sound == BY_COLUMN else chosen_column(table, data, "sound", "sound"),
        "fold": chosen_column(table, data, "fold", "fold"),
    }
    unused = [column for column in table.columns if column not in (*used, *columns.values(), "case", SHEET)]
    columns["split"] = split_column(table, data, unused if reading.labels else [])
    if declared:
        reading.note("subject", "each file is another person", reading.why("subject"))
    elif not data.subject and not columns["subject"]:
        asks = reading.labels and (data.label == NO_COLUMN or any(label is not None for label in labels))
        columns["subject"] = people.evident_subject(table, unused, files, labels, asks=asks)
        if not columns["subject"] and reading.labels:
            people.check_folders(table, files, labels, reading, asks=asks)
    if columns["case"] == columns["subject"]:
        columns["case"] = None
    roles = {role: column for role, column in columns.items() if column}
    for role, column in roles.items():
        reading.note(role, f"column '{column}'", reading.why(role))
        blank = [index for index, cell in enumerate(table[column]) if files[index] and not cell]
        if blank and role in ("subject", "case", "sound"):
            remedy = f" Someone with no other recording can have any new id. {people.NO_PEOPLE}" * (role == "subject")
            raise UserError(f"{table.where(blank[0])}: '{column}' is blank, in {len(blank)} rows. Fill it in.{remedy}")
    return roles


def _split(cell: str, table: Table, index: int) -> str:
    if not is_missing(cell) and cell.casefold() not in SPLITS:
        raise UserError(
            f"{table.where(index)}: the split '{cell}' is not known. Use train, dev or test, or set data.split=none."
        )
    return SPLITS.get(cell.casefold(), "")


def _fold(cell: str, table: Table, index: int) -> int | None:
    number = parse_number(cell)
    if not is_missing(cell) and (number is None or not 0 <= number <= 1000 or number % 1):
        raise UserError(
            f"{table.where(index)}: the fold '{cell}' is not a whole number from 0 to 1000. "
            "Mend it, or set data.fold=none."
        )
    return None if number is None or is_missing(cell) else int(number)


def _note_sheets(table: Table, of_labels: Sequence[str], reading: Reading) -> None:
    passed = ", ".join(table.unread_sheets)
    if table.sheets:
        reading.note("sheets", ", ".join(table.sheets) + f"; passed over: {passed}" * bool(passed))
    if passed:
        log.warning(f"{table.path}: these sheets are hidden or list no files, and are passed over: {passed}.")
    if of_labels and len(table.sheets) > 1:
        for sheet in sorted(set(table[SHEET]) - {row[SHEET] for row in table.rows if row[of_labels[0]]}):
            log.warning(f"{table.path}: the sheet '{sheet}' has no '{of_labels[0]}', and its rows are unlabelled.")


def _completed(rows: Sequence[Recording], table: Table, of_cases: str | None, data: Data) -> list[Recording]:
    """Each row with what other rows say once of its case or its person, as in REDCap's exports."""
    labelled: dict[tuple[str, str], int] = {}
    described: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    lasting: dict[str, dict[str, str]] = defaultdict(dict)
    for index, row in enumerate(rows):
        key = row.subject, row.case
        if row.label is not None and rows[earlier := labelled.setdefault(key, index)].label != row.label:
            who = f"case '{row.case}'" if row.case else f"subject '{row.subject}'"
            other = "the opposite" if {row.label, rows[earlier].label} == {0, 1} else "another"
            remedy = _case_remedy(rows, table, of_cases)
            raise UserError(f"{table.where(index)}: {who} has {other} label in row {table.lines[earlier]}. {remedy}")
        if not row.path:
            described[key] = row.covariates | described[key]
        if of_cases:
            lasting[row.subject] = {x: y for x, y in row.covariates.items() if LASTING.search(x)} | lasting[row.subject]
    givers = [
        index
        if row.label is not None
        else labelled.get((row.subject, row.case), labelled.get((row.subject, ""), index))
        for index, row in enumerate(rows)
    ]
    if not data.case:
        _refuse_other_visits(rows, givers, table)
    heard = {key for row in rows if row.path for key in ((row.subject, row.case), (row.subject, ""))}
    if unheard := [index for index, row in enumerate(rows) if (row.subject, row.case) not in heard]:
        log.warning(f"{table.where(unheard[0])}: {len(unheard)} rows name no file, and belong to no case with one.")
    splits = {row.subject: row.split for row in rows if row.split}
    folds = {row.subject: row.fold for row in rows if row.fold is not None}
    return [
        replace(
            row,
            label=rows[giver].label,
            split=row.split or splits.get(row.subject, DEV),
            fold=folds.get(row.subject) if row.fold is None else row.fold,
            covariates=lasting[row.subject]
            | described[row.subject, ""]
            | described[row.subject, row.case]
            | rows[giver].covariates
            | row.covariates,
        )
        for row, giver in zip(rows, givers, strict=True)
    ]


def _refuse_other_visits(rows: Sequence[Recording], givers: Sequence[int], table: Table) -> None:
    """A label that was written once holds for its own visit. A diagnosis may have changed by the next."""
    takers = [index for index, giver in enumerate(givers) if giver != index and rows[index].path]
    for column in filter(VISIT.search, table.columns if takers else ()):
        cells = [cell or None for cell in table[column]]
        is_one_visit = determines([row.subject if row.path else "" for row in rows], cells)
        for index in () if is_one_visit else takers:
            if (own := cells[index]) and (other := cells[givers[index]]) and own != other:
                raise UserError(
                    f"{table.where(index)}: '{rows[index].subject}' has a label at the {column} '{other}', and none at "
                    f"'{own}'. To leave that unlabelled, set {as_setting('data.case', column)}. If a person's label "
                    "holds at every visit, set data.case=subject."
                )


def _case_remedy(rows: Sequence[Recording], table: Table, of_cases: str | None) -> str:
    """What to do about a subject or a case with two labels."""
    labels, mend = [row.label for row in rows], "mend or remove one of the rows"
    if not determines([(row.path, row.span) if row.path else "" for row in rows], labels):
        return f"The same audio has two labels: {mend}."
    for column in filter(VISIT.search, () if of_cases else table.columns):
        cases = [(row.subject, cell) for row, cell in zip(rows, table[column], strict=True)]
        if determines(cases, labels) and all(cell for row, (_, cell) in zip(rows, cases, strict=True) if row.path):
            return f"If each '{column}' has a label of its own, set {as_setting('data.case', column)}. If not, {mend}."
    return f"If each recording or span has a label of its own, set data.case=row. If not, {mend}."
