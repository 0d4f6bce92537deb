"""Point out the columns that seem meant for a setting which was not given, and only where that setting would work."""

import logging
import re
from collections.abc import Hashable, Sequence

from manifests.corpora.reading import ROW, Data
from manifests.corpora.table.columns import PERSON, VISIT, Columns, columns_of_audio
from manifests.labels import WORDS, label_key
from manifests.recording import SPLITS
from manifests.tables import Table
from manifests.values import as_setting, is_missing

log = logging.getLogger("respira")
LABEL = re.compile(r"label|status|diagnos|class|result|target|outcome|disease|condition|covid|group")
SOUND = re.compile(r"sound|modality|(audio|recording).?type|^task$")
SPLIT = re.compile(r"split|^(set|subset|partition|part)$")
FOLD = re.compile(r"(^|[\W_k])fold($|[\W_])")
PEOPLE_BY_CHANCE = 8
"""With fewer values than this, a column that never mixes labels may well be no person's id."""


def case_remedy(
    table: Table, columns: Columns, subjects: Sequence[str], audio: Sequence[Hashable], labels: Sequence[Hashable]
) -> str:
    """What to do about a subject or a case with two labels. `audio` stands for each row's files and span."""
    mend = "mend or remove one of the rows"
    if columns.case == ROW or not _fixes(audio, labels):
        return f"The same audio has two labels: {mend}."
    if columns.case:
        return f"A case has one label: {mend}, or set data.case=row."
    for column in table.columns:
        cases = [(subject, row[column]) for subject, row in zip(subjects, table.rows, strict=True)]
        if VISIT.search(column) and _fixes(cases, labels) and _is_filled(table, columns, column):
            return f"If each '{column}' has a label of its own, set {as_setting('data.case', column)}. If not, {mend}."
    return (
        "If each recording or span has a label of its own, set data.case=row; if each visit has, set data.case to "
        f"its column. If not, {mend}."
    )


def label_hint(table: Table, candidates: Sequence[str]) -> str | None:
    """The setting for the column that is most likely the label, with what else that column needs."""
    binary = [column for column in candidates if _is_binary(table, column)]
    named = [column for column in candidates if LABEL.search(column) and _values(table, column)]
    likely = sorted({*binary, *named}, key=lambda column: (column not in named, column not in binary, column))
    if not likely:
        return None
    hint = _with_others("label", likely)
    values = sorted(_values(table, likely[0]))
    if not set(values) <= set(WORDS):
        hint += f", and say with data.positive or data.classes what its values mean ({', '.join(values[:6])})"
    return hint


def give_hints(
    table: Table,
    columns: Columns,
    unused: Sequence[str],
    subjects: Sequence[str],
    labels: Sequence[Hashable],
    data: Data,
) -> None:
    """Warn of those `unused` columns that look like one that the table lacks."""

    def hint(setting: str, candidates: Sequence[str], consequence: str) -> None:
        if candidates and not getattr(data, setting):
            log.warning(f"{table.path}: {consequence}, set {_with_others(setting, candidates)}.")

    def is_one_for_each_subject(column: str) -> bool:
        return _fixes(subjects, [SPLITS.get(row[column].casefold(), row[column]) or None for row in table.rows])

    if not columns.subject and not data.subject:
        _hint_at_people(table, columns, unused, labels)
    if not table.find("label") and not data.label and not data.annotations and (label := label_hint(table, unused)):
        log.warning(f"{table.path}: no column is named 'label'. To take the labels from another, set {label}.")
    if not columns.sound and len(columns.files) == 1:
        sounds = [column for column in unused if SOUND.search(column) and _is_filled(table, columns, column)]
        hint("sound", sounds, "all recordings count as one sound. If a column tells sounds apart")
    if not columns.split:
        splits = [column for column in unused if set() < _values(table, column) <= set(SPLITS)]
        splits = [column for column in splits if SPLIT.search(column) or len(_values(table, column)) > 1]
        hint("split", list(filter(is_one_for_each_subject, splits)), "no test set is kept apart. If a column names one")
    if not columns.fold:
        folds = [column for column in unused if FOLD.search(column) and all(map(str.isdecimal, _values(table, column)))]
        hint("fold", list(filter(is_one_for_each_subject, folds)), "the folds are drawn anew. To keep your own")
    if others := [column for column in columns_of_audio(table) if column in unused]:
        hint("path", [",".join([*columns.files, *others])], f"the files in '{others[0]}' are not read. To read them")


def _with_others(setting: str, candidates: Sequence[str]) -> str:
    others = f" (or {', '.join(candidates[1:4])})" if candidates[1:] else ""
    return as_setting(f"data.{setting}", candidates[0]) + others


def _hint_at_people(table: Table, columns: Columns, unused: Sequence[str], labels: Sequence[Hashable]) -> None:
    people = _likely_people(table, columns, unused, labels)
    if not people:
        return
    needs_rows = not columns.case and not _fixes([row[people[0]] for row in table.rows], labels)
    settings = (f"data.case={ROW} " if needs_rows else "") + _with_others("subject", people)
    first = "" if _is_filled(table, columns, people[0]) else f"fill in every '{people[0]}' and "
    log.warning(
        f"{table.path}: each file counts as a subject, so one person may be in several folds. "
        f"To prevent it, {first}set {settings}."
    )


def _likely_people(table: Table, columns: Columns, unused: Sequence[str], labels: Sequence[Hashable]) -> list[str]:
    """Columns whose values repeat between files, and that are named like an id or have many with one label each."""
    by_name, by_values = [], []
    files = len({tuple(row[column] for column in columns.files) for row in table.rows})
    for column in unused:
        cells = [row[column] for row in table.rows]
        distinct = len(set(cells))
        if not 1 < distinct < files:
            continue
        if PERSON.search(column):
            by_name.append((-distinct, column))
        elif PEOPLE_BY_CHANCE <= distinct <= 0.75 * len(cells) and any(labels) and _fixes(cells, labels):
            by_values.append(column)
    return [column for _, column in sorted(by_name)] + by_values


def _fixes(keys: Sequence[Hashable], labels: Sequence[Hashable]) -> bool:
    """True if no key has two labels."""
    pairs = {(key, label) for key, label in zip(keys, labels, strict=True) if label is not None}
    return len(pairs) == len({key for key, _ in pairs})


def _is_filled(table: Table, columns: Columns, column: str) -> bool:
    """True if every row with a file has a value."""
    return all(row[column] for row in table.rows if not all(is_missing(row[name]) for name in columns.files))


def _values(table: Table, column: str) -> set[str]:
    return {label_key(cell) for cell in {row[column] for row in table.rows} if not is_missing(cell)}


def _is_binary(table: Table, column: str) -> bool:
    return {WORDS.get(value) for value in _values(table, column)} == {0, 1}
