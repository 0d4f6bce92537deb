"""Timed marks: each as a case, from the label files of `data.annotations`, or all in a whole recording, as events."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from audio_frontend.errors import UserError
from audio_frontend.events.event import Event
from manifests.annotations import Annotations, has_label_files, read_annotations
from manifests.corpora import table
from manifests.corpora.reading import EVENTS_TASK, NO_COLUMN, ROW, LabelCells, Reading, refuse_nested
from manifests.corpora.table.columns import LABEL, NO_EVENT, UNMARKED
from manifests.corpora.table.paths import beside
from manifests.corpora.table.rows import recordings_of
from manifests.labels import label_key, listed, misspelling
from manifests.recording import BACKGROUND, Recording, file_ids, span_name
from manifests.tables import Source, find_column, require_column, source_path
from manifests.values import as_setting, is_missing, parse_number

log = logging.getLogger("respira")
UNNAMED = "event"
"""The class of marks that have no text."""
IGNORED = "ignored marks"
Listed = tuple[Recording, Sequence[Event] | None]
"""A whole file and its marks, with their labels as written. None means that nobody has marked it."""


def marked_cases(source: Source, reader: ModuleType, reading: Reading) -> list[Recording]:
    """A case for each mark in the label files. A recording without marks stays whole and unlabelled."""
    if reading.data.case not in (None, ROW):
        raise UserError("data.case: with data.annotations, each mark is a case. Remove data.case.")
    files, annotations = _annotated(source, reader, reading)
    stems = file_ids(list(files))
    marks = [(file, mark) for file in files for mark in annotations.marks.get(file, [])]
    places = [f"{annotations.sources[file]}, at {mark.start:g} s" for file, mark in marks]
    cells = LabelCells({"label": [mark.label for _, mark in marks]}, places.__getitem__)
    labels = reading.parse(cells, reading) if reading.labels else [None] * len(marks)
    cases = [
        replace(files[file], label=label, case=span_name(stems[file], x.start, x.end), start=x.start, end=x.end)
        for (file, x), label in zip(marks, labels, strict=True)
    ]
    unmarked = [replace(files[file], case=stems[file]) for file in files if not annotations.marks.get(file)]
    if unmarked:
        log.warning(f"{len(unmarked)} recordings have no marks, and are unlabelled, such as {unmarked[0].path}.")
    reading.note("case", "each mark")
    return cases + unmarked


def hint_at_label_files(path: Path, recordings: Sequence[Recording], reading: Reading) -> None:
    """For unlabelled recordings: point out the label files that lie among them."""
    files = [recording.path for recording in recordings if os.path.isfile(recording.path)]
    if files and has_label_files(folder := path if path.is_dir() else Path(files[0]).parent, files, reading.limits):
        log.warning(f"{folder} holds label files. To use their marks, set {as_setting('data.annotations', folder)}.")


def _without_labels(reading: Reading) -> Reading:
    return reading.implying(label=NO_COLUMN, positive=(), negative=(), classes=())


def _annotated(
    source: Source, reader: ModuleType, reading: Reading, **options: bool
) -> tuple[dict[str, Recording], Annotations]:
    """The whole files that a corpus lists, by their path, and their marks."""
    data, path = reading.data, source_path(source)
    files = {}
    for recording in reader.read(source, _without_labels(reading)):
        if recording.member:
            raise UserError(f"data.annotations: the audio of {path} is packed. Unpack it first.")
        if recording.is_span:
            raise UserError(f"data.annotations: {path} has spans of its own. Remove the setting, or give whole files.")
        files[recording.path] = replace(recording, label=None)
    folder = beside(path if path.is_dir() else path.parent, "annotations", str(data.annotations))
    expected = (*data.positive, *data.negative, *data.classes)
    annotations = read_annotations(
        folder, files, label=data.label, expected=expected, limits=reading.limits, code_page=data.encoding, **options
    )
    count, programs = sum(map(len, annotations.marks.values())), " and ".join(annotations.programs)
    taken = f"{count} for {len(annotations.marks)} recordings, from {programs} files"
    reading.note("marks", taken, "data.annotations", f"in {folder}")
    headings = ", ".join(f"'{name}'" for name in annotations.headings)
    reading.note("label", *((headings, annotations.why) if headings else ("the text of each mark",)))
    reading.note("time", "seconds", f"as {programs} writes them")
    return files, annotations


def list_marked(source: Source, reader: ModuleType, reading: Reading) -> list[Recording]:
    """Whole recordings with their marks: from label files, a table's rows, or the reader's own `read_events`."""
    if (reading.data.task or EVENTS_TASK).casefold() != EVENTS_TASK:
        raise UserError(f"data.task={reading.data.task} gives no timed events. Remove it, or use another recipe.")
    if reading.data.annotations:
        files, annotations = _annotated(source, reader, reading, is_exhaustive=True)
        events = {file: [Event(x.start, x.end, x.label) for x in marks] for file, marks in annotations.marks.items()}
        return with_marks([(recording, events.get(file)) for file, recording in files.items()], reading)
    if hasattr(reader, "read_events"):
        return reader.read_events(source, reading)
    if reader is not table:
        raise UserError(
            f"{source} has no timed marks, which data.target=events needs. Give a table with path, start, end and "
            "label, or name a folder of label files with data.annotations."
        )
    return with_marks(_files_of_table(source, reading), reading)


def _files_of_table(source: Source, reading: Reading) -> list[Listed]:
    """A row without times is a file without events. A file keeps the covariates on which all its rows agree."""
    opened, implied = table.open_table(source, reading)
    path, wanted = opened.path, implied.data.label
    refuse_nested(opened, [column for column in opened.columns if LABEL.search(column)])
    rows = recordings_of(opened, _without_labels(implied))
    column = _label_column(rows, wanted, opened.columns, path)
    reading.note("label", f"'{column}'" if column else "none", "" if column else "all marks are one class")
    by_file: dict[str, list[tuple[Recording, str]]] = defaultdict(list)
    for row in rows:
        text = row.covariates.get(column, "")
        by_file[row.name].append((row, "" if is_missing(text) else text))
    timed = {label_key(text) for own in by_file.values() for row, text in own if row.is_span}
    files: list[Listed] = []
    for name, own in by_file.items():
        first = max(own, key=lambda each: bool(each[0].refused))[0]
        for what in ("subject", "sound", "split", "fold"):
            if any(getattr(row, what) != getattr(first, what) for row, _ in own):
                raise UserError(f"{path}: the rows of {name} differ in their {what}. Give each file one.")
        for row, text in own:
            if row.is_span and None in row.span:
                raise UserError(f"{path}: a mark of {name} has no {'start' if row.end else 'end'}. Give it one.")
            if text not in ("", UNMARKED) and not row.is_span and (not timed or label_key(text) in timed):
                raise UserError(
                    f"{path}: {name} has the label '{text}' and no times. Give each event a start and an end (name "
                    "other columns with data.start and data.end), and leave all three blank for a file without events."
                )
        shared = {key: x for key, x in first.covariates.items() if all(row.covariates.get(key) == x for row, _ in own)}
        shared.pop(column, None)
        marks = [Event(row.start or 0.0, row.end, text) for row, text in own if row.end]
        is_unmarked = not marks and own[0][1] == UNMARKED
        files.append((replace(first, start=None, end=None, covariates=shared), None if is_unmarked else marks))
    return files


def _label_column(rows: Sequence[Recording], wanted: str | None, own: Sequence[str], path: Path) -> str:
    """The rows were read without labels, so the labels are among their covariates."""
    columns = list(dict.fromkeys([*own, *(column for row in rows for column in row.covariates)]))
    if wanted:
        return "" if wanted == NO_COLUMN else require_column(columns, wanted, f"data.label: {path}")
    if column := find_column(columns, "label"):
        return column
    for column in columns:
        texts = {(row.name, cell) for row in rows if row.is_span and (cell := row.covariates.get(column))}
        values = {cell for _, cell in texts}
        is_words = len(values) < len(rows) and all(parse_number(cell) is None for cell in values)
        if len(values) > 1 and (LABEL.search(column) or (is_words and len(texts) > len(dict(texts)))):
            raise UserError(
                f"{path}: the marks differ in '{column}'. If that is their class, set "
                f"{as_setting('data.label', column)}. If they are all one class, set data.label=none."
            )
    return ""


def with_marks(
    files: Sequence[Listed], reading: Reading, background: str = NO_EVENT, others: str = ""
) -> list[Recording]:
    """Each file as a case, with its marks in their classes. Its label says whether it has events.

    `background` is the label of stretches without an event, and `others` that of marks which no setting names.
    """
    data = reading.data
    named = {label_key(name) for name in (background, *data.classes, *data.positive, *data.negative)}
    texts = Counter(mark.label for _, marks in files for mark in marks or ())
    renamed = {text: others if others and label_key(text) not in named else " ".join(text.split()) for text in texts}
    classes = _classes_of(Counter(renamed[text] for text in texts.elements()), reading, background)
    ids = file_ids([recording.name for recording, _ in files])
    recordings = []
    for recording, marks in files:
        if len(marks or ()) > (limit := reading.limits.spans):
            raise UserError(f"{recording.name} has over {limit} marks. If that is right, raise limits.spans.")
        keyed = [(mark, label_key(renamed[mark.label])) for mark in marks or () if mark.seconds > 0]
        kept = tuple(sorted({Event(mark.start, mark.end, classes[key]) for mark, key in keyed if key in classes}))
        whole, has_events = replace(recording, case=ids[recording.name]), any(x.label != BACKGROUND for x in kept)
        recordings.append(whole if marks is None else replace(whole, label=int(has_events), marks=kept))
    if points := sum(mark.seconds <= 0 for _, marks in files for mark in marks or ()):
        log.warning(f"{points} marks have no length, and are passed over.")
    counts = Counter(mark.label for recording in recordings for mark in recording.marks or ())
    without = counts.pop(BACKGROUND, 0)
    reading.note("case", "each whole recording")
    reading.note("events", listed(counts) or "none", f"and {without} marks of no event" if without else "")
    if unmarked := [recording for recording in recordings if recording.marks is None]:
        log.warning(
            f"{len(unmarked)} recordings are not marked, such as {unmarked[0].name}. They are not learnt from or "
            "judged. An empty label file says that a recording has no events."
        )
    return recordings


def _classes_of(spellings: Counter[str], reading: Reading, background: str) -> dict[str, str]:
    """The class of each label that is kept. Without a setting, every label is one, under its commonest spelling."""
    data, texts = reading.data, Counter(map(label_key, spellings.elements()))
    negative = dict.fromkeys(map(label_key, (background, *data.negative)), BACKGROUND)
    named = {label_key(name): name for name in data.classes}
    if data.positive:
        named = dict.fromkeys(map(label_key, (*data.positive, " or ".join(data.positive))), " or ".join(data.positive))
    named = named or {
        label_key(x): x for x, _ in reversed(spellings.most_common()) if x and label_key(x) not in negative
    }
    if len(set(named.values())) > reading.limits.classes:
        raise UserError(
            f"The marks have {len(named)} different labels, over {reading.limits.classes}. Choose some with "
            "data.classes or another column with data.label, or raise limits.classes."
        )
    ignored = Counter({key: count for key, count in texts.items() if key and key not in negative | named})
    for name in named:
        if slip := misspelling(name, ignored):
            raise UserError(
                f"{ignored[slip]} marks are '{slip}', and would count as no '{name}'. Spell the two alike. If they "
                f"are something else, add {as_setting('data.negative', slip)}."
            )
    if ignored:
        reading.tallies.update({IGNORED: ignored.total()} | {f"{IGNORED}: {x}": count for x, count in ignored.items()})
        log.warning(f"{ignored.total()} marks have another label than the classes: {listed(ignored)}.")
    if texts[""]:
        if len(rivals := {*named.values(), *ignored}) > 1:
            raise UserError(f"{texts['']} marks have no label. Give each one of: {', '.join(sorted(rivals))}.")
        named[""] = next(iter(named.values()), UNNAMED)
        reading.note("blanks", f"{texts['']} marks have no label, and are taken as '{named['']}'", "it is the only one")
    return negative | named
