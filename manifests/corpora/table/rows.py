"""From the rows of a study's table to recordings."""

from collections.abc import Sequence
from pathlib import PurePosixPath

from audio_frontend.errors import UserError
from audio_frontend.spans import Span
from manifests.corpora.reading import ROW, Reading
from manifests.corpora.table.cases import Row, complete_rows
from manifests.corpora.table.columns import PATH, Columns, find_columns
from manifests.corpora.table.files import locate_files
from manifests.corpora.table.hints import give_hints
from manifests.corpora.table.people import check_people
from manifests.corpora.table.spans import read_spans
from manifests.recording import DEV, SPLITS, Recording, sound_name, span_name, subjects_from_names
from manifests.tables import Table
from manifests.values import is_missing, parse_number


def recordings_of(table: Table, reading: Reading) -> list[Recording]:
    """A recording for each filled cell of files, in the table's order."""
    columns = find_columns(table, reading.data)
    files = [{name: row[name] for name in columns.files if not is_missing(row[name])} for row in table.rows]
    _check_cells(table, columns, files)
    check_people(table, columns, reading)
    _note_columns(table, columns, reading)
    paths = locate_files(table.path, (cell for cells in files for cell in cells.values()), reading)
    first_files = [next(iter(cells.values()), "") for cells in files]
    spans = read_spans(table, [paths.get(cell, "") for cell in first_files], reading)
    structure = [*columns.files, *spans.columns, columns.subject, columns.sound, columns.split, columns.fold]
    structure += _parts_of_subject(table, columns)[-1:]
    labelled = reading.labelled(table, table.find("label"), drop=structure)
    stems = subjects_from_names([PurePosixPath(cell.replace("\\", "/")) for cell in first_files])
    rows = []
    for index, (cells, label, covariates) in enumerate(labelled):
        subject = " ".join(cells[columns.subject].split()) if columns.subject else stems[index]
        case = _case(cells, columns, subject, stems[index] if files[index] else "", spans.of_rows[index])
        split = _split(cells[columns.split], table, index) if columns.split else None
        fold = _fold(cells[columns.fold], table, index) if columns.fold else None
        rows.append(Row(index, subject, case, files[index], label, split, fold, covariates, spans.of_rows[index]))
    if reading.labels or reading.data.annotations:
        used = {*structure, columns.case, table.find(reading.data.label or "label")}
        unused = [column for column in table.columns if column not in used]
        give_hints(table, columns, unused, [row.subject for row in rows], [row.label for row in rows], reading.data)
    return [
        Recording(
            subject=row.subject,
            sound=_sound(table.rows[row.index], columns, column) or reading.unnamed_sound,
            path=paths[cell],
            label=row.label,
            split=row.split or DEV,
            fold=row.fold,
            covariates=row.covariates,
            is_person=columns.subject is not None,
            case=row.case,
            start=row.span[0],
            end=row.span[1],
        )
        for row in complete_rows(rows, table, columns)
        for column, cell in row.files.items()
    ]


def _parts_of_subject(table: Table, columns: Columns) -> list[str | None]:
    """The columns that a subject such as `site,patient` is made of."""
    return [table.find(part.strip()) for part in (columns.subject or "").split(",")]


def _note_columns(table: Table, columns: Columns, reading: Reading) -> None:
    data = reading.data
    why = "data.path" if data.path else "by its name" if table.find(*PATH) else "the cells name audio files"
    reading.note("path", "column " + ", ".join(f"'{name}'" for name in columns.files), why)
    for role in ("subject", "sound", "split", "fold"):
        if column := getattr(columns, role):
            reading.note(role, f"column '{column}'", reading.why(role) if getattr(data, role) else "by its name")
    if not columns.sound and len(columns.files) > 1:
        reading.note("sound", "one for each column of files", "by their names")
    if columns.case:
        reading.note("case", "each row" if columns.case == ROW else f"each '{columns.case}'", reading.why("case"))


def _sound(cells: dict[str, str], columns: Columns, column_of_files: str) -> str:
    return sound_name(cells[columns.sound]) if columns.sound else columns.files[column_of_files]


def _check_cells(table: Table, columns: Columns, files: Sequence[dict[str, str]]) -> None:
    """A row with a file must say whose it is, and of what."""
    needed = [name for name in (columns.subject, columns.sound, columns.case) if name and name != ROW]
    for index, row in enumerate(table.rows):
        if not files[index]:
            continue
        for column in (*files[index], *needed):
            if not row[column] or "\0" in row[column]:
                raise UserError(
                    f"{table.where(index)}: '{column}' is blank or not text. Fill it in, or remove the row."
                )


def _case(cells: dict[str, str], columns: Columns, subject: str, stem: str, span: Span) -> str:
    if columns.case == ROW:
        return span_name(stem, *span) if stem else ""
    if columns.case and cells[columns.case]:
        return f"{subject}/{' '.join(cells[columns.case].split())}"
    return ""


def _split(cell: str, table: Table, index: int) -> str | None:
    if not is_missing(cell) and cell.casefold() not in SPLITS:
        raise UserError(
            f"{table.where(index)}: the split '{cell}' is not known. Use train, dev or test, or set data.split=none."
        )
    return SPLITS.get(cell.casefold())


def _fold(cell: str, table: Table, index: int) -> int | None:
    if is_missing(cell):
        return None
    number = parse_number(cell)
    if number is None or not 0 <= number <= 1000 or number % 1:
        raise UserError(
            f"{table.where(index)}: the fold '{cell}' is not a whole number from 0 to 1000. "
            "Mend it, or set data.fold=none."
        )
    return int(number)
