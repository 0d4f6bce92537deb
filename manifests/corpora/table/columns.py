"""Which column of a study's table holds what."""

import re
from dataclasses import dataclass

from audio_frontend.errors import UserError, suggest
from audio_frontend.files import is_audio_name
from manifests.corpora.reading import NO_COLUMN, ROW, Data
from manifests.recording import sound_name
from manifests.tables import Table
from manifests.values import is_missing

PATH = ("path", "file", "filename", "filepath")
SUBJECT = ("subject", "subject_id", "speaker", "speaker_id", "patient", "patient_id", "participant", "participant_id")
FILE_WORDS = {"path", "file", "filename", "filepath", "name", "audio", "wav", "recording", "rec", "upload", "url"}
PERSON = re.compile(
    r"(^|[\W_])(id|pid|uid|mrn|nr|no|code)($|[\W_])|id$|subj|patient|particip|person|speaker|spk|child|user|volunteer"
)
VISIT = re.compile(r"visit|event|session|time.?point|wave|round|encounter|episode|week|day|date|instance")


@dataclass(frozen=True)
class Columns:
    """`files` maps each column of files to its sound, for a table without a column of sounds. It may be blank.

    `case` is a column, or `ROW`, or None where the case is the subject.
    """

    files: dict[str, str]
    subject: str | None
    sound: str | None
    split: str | None
    fold: str | None
    case: str | None


def find_columns(table: Table, data: Data) -> Columns:
    subject = chosen_column(table, "subject", data.subject, *SUBJECT)
    return Columns(
        files=file_columns(table, data),
        subject=subject,
        sound=chosen_column(table, "sound", data.sound, "sound"),
        split=chosen_column(table, "split", data.split, "split"),
        fold=chosen_column(table, "fold", data.fold, "fold"),
        case=_case_column(table, data, subject),
    )


def chosen_column(table: Table, setting: str, name: str | None, *usual: str) -> str | None:
    """The column that `data.<setting>` names, or else the first of the usual ones. `none` turns those off."""
    if not name:
        return table.find(*usual)
    column = table.find(name)
    if column is None and name.casefold() != NO_COLUMN:
        raise UserError(f"data.{setting}: {table.path} has no column '{name}'. {suggest(name.lower(), table.columns)}")
    return column


def file_columns(table: Table, data: Data) -> dict[str, str]:
    """A wide table has a column of files for each sound, and its name says which."""
    if data.path:
        names = [data.path] if table.find(data.path) else data.path.split(",")
        columns = [column for name in names if (column := chosen_column(table, "path", name.strip()))]
    elif usual := table.find(*PATH):
        columns = [usual]
    else:
        columns = columns_of_audio(table)
    if not columns:
        raise UserError(f"{table.path} has no column of audio files among {', '.join(table.columns)}. Set data.path.")
    if len(columns) == 1:
        return {columns[0]: ""}
    return {column: _sound_in(column) for column in columns}


def columns_of_audio(table: Table) -> list[str]:
    """The columns in which most filled cells are names of audio files."""
    columns = []
    for column in table.columns:
        cells = [row[column] for row in table.rows if not is_missing(row[column])]
        if 2 * sum(map(names_audio, cells)) > len(cells):
            columns.append(column)
    return columns


def names_audio(cell: str) -> bool:
    return "." in cell and is_audio_name(cell.replace("\\", "/").rpartition("/")[2])


def _sound_in(column: str) -> str:
    """`cough_file` and `cough2` both hold coughs."""
    words = re.findall(r"[^\W\d_]+", column)
    name = " ".join(word for word in words if word not in FILE_WORDS)
    return sound_name(name) if name else ""


def _case_column(table: Table, data: Data, subject: str | None) -> str | None:
    wanted = (data.case or "").casefold()
    if wanted == ROW:
        return ROW
    if wanted == "subject":
        return None
    column = chosen_column(table, "case", data.case)
    return None if column == subject else column
