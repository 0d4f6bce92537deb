"""Which column of a study's table holds what."""

import logging
import re
from collections.abc import Hashable, Sequence

from audio_frontend.errors import UserError
from manifests.corpora.reading import NO_COLUMN, OTHER_LAYOUT, Data, Reading, refuse_nested
from manifests.labels import WORDS, label_key
from manifests.recording import SPLITS, sound_name
from manifests.tables import Table, require_column
from manifests.values import as_setting, is_missing, names_audio, parse_number

log = logging.getLogger("respira")
OWN_COLUMNS = ("path", "subject", "case", "sound", "label", "start", "end", "split", "fold")
"""A table with all of these is in respira's own form, which `inspect --write` gives."""
LABEL_BEFORE, REJECTED = "label_before", "rejected"
"""What a review adds to that form."""
NO_EVENT, UNMARKED = "no event", "unmarked"
"""The label of a mark of background, and that of a file which nobody has marked."""
FILE_ID, CASE_ID, REFUSED = "(file)", "(case)", "(refused)"
"""Columns that a source may add: what to call a row of no known person, its whole case id, and why it is refused."""
PATH = ("path", "file", "filename", "filepath")
SUBJECT = ("subject", "subject_id", "speaker", "speaker_id", "patient", "patient_id", "participant", "participant_id")
FILE_WORDS = {"path", "file", "filename", "filepath", "name", "audio", "wav", "recording", "rec", "upload", "url"}
BY_COLUMN = "column"
"""The value of `data.sound` that makes each column of files a sound of its own."""
FIELD = re.compile(r"\{([^{}]+)\}")
VISIT = re.compile(r"visit|event|session|time.?point|wave|round|encounter|episode|follow|phase|month|week|day|date")
LABEL = re.compile(r"label|status|diagnos|class|result|target|outcome|disease|condition|covid|group")
SOUND = re.compile(r"sound|modality|(audio|recording).?type|^task$")
SPLIT = re.compile(r"split|^(data.?)?(set|subset|partition|part)$")
IS_TEST = re.compile(r"(is|in).?(test|train)(ing)?(.?set)?|(test|train)(ing)?.?set|(is.?)?h[eo]ld.?out")
FOLD = re.compile(r"(^|[\W_k])fold($|[\W_])")


def fields_in(template: str) -> list[str]:
    return FIELD.findall(template)


def is_own_form(table: Table) -> bool:
    return set(OWN_COLUMNS) <= {column.partition(":")[0] for column in table.columns}


def chosen_column(table: Table, data: Data, setting: str, *usual: str) -> str | None:
    """The column that `data.<setting>` names, or else the first of the usual ones. `none` turns those off."""
    name = getattr(data, setting)
    if not name or name.casefold() == NO_COLUMN:
        return table.find(name) if name else table.find(*usual)
    return require_column(table.columns, name, f"data.{setting}: {table.path}")


def file_columns(table: Table, data: Data) -> list[str]:
    if data.path:
        names = [data.path] if table.find(data.path) else data.path.split(",")
        return [require_column(table.columns, name.strip(), f"data.path: {table.path}") for name in names]
    if usual := table.find(*PATH):
        return [usual]
    if not any(map(names_audio, table.columns)) and (columns := columns_of_audio(table)):
        return columns
    refuse_nested(table, table.columns)
    if any(names_audio(name) or parse_number(name) is not None for name in table.columns):
        raise UserError(
            f"{table.path} has no header row: its first row holds data. Add one that names the columns, such as "
            "path,label. If the table names files by their stems, also set data.audio to their folder."
        )
    raise UserError(
        f"{table.path} has no column of audio files among {', '.join(table.columns)[:300]}. Name it with data.path, "
        f"or build the path from columns, as in data.path='{{id}}/{{visit}}.wav'. {OTHER_LAYOUT}"
    )


def columns_of_audio(table: Table) -> list[str]:
    """The columns in which most filled cells are names of audio files."""
    cells = {column: [cell for cell in set(table[column]) if not is_missing(cell)] for column in table.columns}
    return [column for column, filled in cells.items() if 2 * sum(map(names_audio, filled)) > len(filled)]


def sounds_of_columns(files: Sequence[str], data: Data) -> dict[str, str]:
    """The sound in each column of a wide table, or a blank. `cough_file` and `cough2` both hold coughs."""
    if data.sound == BY_COLUMN:
        return {column: sound_name(column) for column in files}
    names = {x: " ".join(word for word in re.findall(r"[^\W\d_]+", x) if word not in FILE_WORDS) for x in files}
    return {column: sound_name(name) if name and len(files) > 1 else "" for column, name in names.items()}


def split_column(table: Table, data: Data, unused: Sequence[str]) -> str | None:
    """A column that marks test rows is never passed over, whatever its name."""
    if data.split or table.find("split"):
        return chosen_column(table, data, "split", "split")
    for column in unused:
        values = values_in(table, column)
        if IS_TEST.fullmatch(column) and _is_binary(table, column):
            raise UserError(
                f"{table.path}: '{column}' seems to mark a test set. Write train or test in a column 'split'. To "
                "train on every row, set data.split=none."
            )
        is_split = SPLIT.search(column) or values <= SPLITS.keys() or any(x.startswith("train") for x in values)
        if is_split and len(values) < 10 and any(re.search("test|eval|h[eo]ld.?out", value) for value in values):
            return column
    return None


def give_hints(table: Table, unused: Sequence[str], taken: dict[str, str], reading: Reading) -> None:
    """Point out the `unused` columns that look meant for a setting. `taken` has the columns of each setting."""

    def hint(setting: str, columns: Sequence[str], consequence: str) -> None:
        if columns and not getattr(reading.data, setting):
            log.warning(f"{table.path}: {consequence}, set {as_setting(f'data.{setting}', columns[0])}.")

    if not taken["label"]:
        binary = [column for column in unused if _is_binary(table, column)]
        likely = sorted(filter(LABEL.search, unused), key=lambda column: column not in binary) + binary
        hint("label", likely, "no column is named 'label'. To take the labels from another")
        tables = [x.name for x in sorted(table.folder.glob("[!.]*")) if x.suffix in (".csv", ".tsv", ".xlsx")]
        others = [name for name in tables if name != table.path.name or table.unread_sheets]
        hint("join", [] if likely or reading.data.label else others, "it has no labels. If another table has them")
    if "sound" not in taken and "," not in taken["path"]:
        sounds = [column for column in unused if SOUND.search(column) and all(table[column])]
        hint("sound", sounds, "all recordings count as one sound. If a column tells sounds apart")
    if "fold" not in taken:
        folds = [column for column in unused if FOLD.search(column) and all(map(str.isdecimal, table[column]))]
        hint("fold", folds, "the folds are drawn anew. To keep your own")
    if others := [column for column in columns_of_audio(table) if column in unused]:
        hint("path", [",".join([taken["path"], *others])], f"the files in '{others[0]}' are not read. To read them")


def _is_binary(table: Table, column: str) -> bool:
    return {WORDS.get(value) for value in values_in(table, column)} == {0, 1}


def values_in(table: Table, column: str) -> set[str]:
    return {label_key(cell) for cell in set(table[column]) if not is_missing(cell)}


def determines(keys: Sequence[Hashable], values: Sequence[Hashable]) -> bool:
    """True if no key has two values. A blank key or a value of None says nothing."""
    pairs = {(key, value) for key, value in zip(keys, values, strict=True) if value is not None and key != ""}
    return len(pairs) == len({key for key, _ in pairs})
