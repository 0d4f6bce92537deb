"""Whole recordings with their marks, for the target `events`."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from audio_frontend.errors import UserError
from audio_frontend.events.event import Event
from manifests.corpora.reading import Reading
from manifests.corpora.settings import file_ids
from manifests.labels import label_key
from manifests.recording import BACKGROUND, Recording

log = logging.getLogger("respira")
UNNAMED = "event"
"""The class of marks that have no text."""
Listed = tuple[Recording, Sequence[Event] | None]
"""A whole file and its marks, with their labels as written. None means that nobody has marked it."""


def with_marks(files: Sequence[Listed], reading: Reading, background: Sequence[str] = ()) -> list[Recording]:
    """Each file as a case, with its marks in their classes. Its label says whether it has events.

    `background` are the corpus's own labels for stretches without an event.
    """
    texts = Counter(" ".join(mark.label.split()) for _, marks in files for mark in marks or ())
    classes = _classes_of(texts, reading, background)
    ids = file_ids([recording.name for recording, _ in files])
    recordings = []
    for recording, marks in files:
        name = ids[recording.name]
        if marks is None:
            recordings.append(replace(recording, case=name, label=None))
            continue
        if len(marks) > reading.limits.spans:
            raise UserError(
                f"{recording.name} has {len(marks)} marks, over {reading.limits.spans}. "
                "If that is right, raise limits.spans."
            )
        texted = [(mark, " ".join(mark.label.split())) for mark in marks if mark.seconds > 0]
        kept = {Event(mark.start, mark.end, classes[text]) for mark, text in texted if text in classes}
        has_events = any(mark.label != BACKGROUND for mark in kept)
        recordings.append(replace(recording, case=name, label=int(has_events), marks=tuple(sorted(kept))))
    if points := sum(mark.seconds <= 0 for _, marks in files for mark in marks or ()):
        log.warning(f"{points} marks have no length, and are passed over.")
    _describe(recordings, reading)
    return recordings


def _classes_of(texts: Counter[str], reading: Reading, background: Sequence[str]) -> dict[str, str]:
    """The class of each label that is kept. Without a setting, every label is one, under its commonest spelling."""
    data = reading.data
    negative = dict.fromkeys(map(label_key, (*background, *data.negative)), BACKGROUND)
    if data.positive:
        named = dict.fromkeys(map(label_key, data.positive), " or ".join(data.positive))
    elif data.classes:
        named = {label_key(name): name for name in data.classes}
    else:
        named = {label_key(text): text for text, _ in reversed(texts.most_common()) if text}
        named = {key: name for key, name in named.items() if key not in negative}
    if len(set(named.values())) > reading.limits.classes:
        raise UserError(
            f"The marks have {len(named)} different labels, over {reading.limits.classes}. Choose some with "
            "data.classes or another column with data.label, or raise limits.classes."
        )
    by_key = negative | named
    if texts[""]:
        by_key[""] = _class_of_blanks(texts[""], set(named.values()))
    passed_over = Counter({text: count for text, count in texts.items() if label_key(text) not in by_key})
    if passed_over:
        log.warning(
            f"{passed_over.total()} marks have another label than the classes, and count as unmarked: "
            f"{_listed(passed_over)}."
        )
    present = set(map(label_key, texts))
    for name in data.negative:
        if label_key(name) not in present:
            log.warning(f"data.negative: no mark is '{name}'.")
    return {text: by_key[label_key(text)] for text in texts if label_key(text) in by_key}


def _class_of_blanks(count: int, classes: set[str]) -> str:
    if len(classes) > 1:
        raise UserError(
            f"{count} marks have no label, and could be any of: {', '.join(sorted(classes))}. "
            "Give them one, or make one class of all with data.positive."
        )
    name = next(iter(classes), UNNAMED)
    if classes:
        log.warning(f"{count} marks have no label, and are taken as '{name}'.")
    return name


def _describe(recordings: Sequence[Recording], reading: Reading) -> None:
    counts = Counter(mark.label for recording in recordings for mark in recording.marks or ())
    without = counts.pop(BACKGROUND, 0)
    reading.note("case", "each whole recording")
    reading.note("events", _listed(counts) or "none", f"and {without} marks of no event" if without else "")
    if unmarked := [recording for recording in recordings if recording.marks is None]:
        log.warning(
            f"{len(unmarked)} recordings have no label file, such as {unmarked[0].name}. They are not learnt from or "
            "judged. An empty label file says that a recording has no events."
        )


def _listed(counts: Mapping[str, int]) -> str:
    commonest = Counter(counts).most_common(8)
    more = f" and {len(counts) - 8} more" if len(counts) > 8 else ""
    return ", ".join(f"'{label}' ({count})" for label, count in commonest) + more
