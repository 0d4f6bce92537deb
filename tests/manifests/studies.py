"""A known study, written in many forms. `Form` says how, and `write_study` gives what a right reading yields."""

import csv
import io
import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import openpyxl
from hypothesis import strategies as st

from tests.making import wav, write

RATE, SECONDS = 2000, 6
SPANS = ((1.0, 2.0), (3.5, 4.5))
PEOPLE = {"ann": (1, 30), "bo": (0, 41), "cy": (None, 30), "di": (0, 57)}
"""Each person's label and age. The clinic has no row for `cy`, who is as old as `ann`."""
VISITS = ("first", "second")
TIMES = {
    "seconds": ("start", "end", "{:g}".format),
    "three decimals": ("start", "end", "{:.3f}".format),
    "decimal comma": ("start", "end", lambda s: f"{s:.3f}".replace(".", ",")),
    "ms by name": ("start_ms", "end_ms", lambda s: f"{1000 * s:.0f}"),
    "ms with commas": ("start_ms", "end_ms", lambda s: f"{1000 * s:,.0f}"),
    "ms with points": ("Start (ms)", "End (ms)", lambda s: f"{1000 * s:,.0f}".replace(",", ".")),
    "ms with spaces": ("onset_ms", "offset_ms", lambda s: f"{1000 * s:,.0f}".replace(",", "\u202f")),
    "ms unnamed": ("start", "end", lambda s: f"{1000 * s:.0f}"),
    "samples": ("start", "end", lambda s: f"{RATE * s:,.0f}"),
    "clock": ("start_time", "end_time", "0:{:04.1f}".format),
    "timedelta": ("start", "end", "0 days 00:00:{:09.6f}".format),
    "with a unit": ("begin", "stop", lambda s: f"{1000 * s:g} ms"),
    "duration": ("start", "duration", "{:g}".format),
}
PLACES = {
    "beside": ("audio/{}", False),
    "under data.audio": ("{}", True),
    "another computer": ("D:\\Study\\recordings\\{}", True),
    "upper case": ("/home/x/{}", True),
}
JOINS = {
    "none": ("subject", None),
    "on the subject": ("subject", "patient_id"),
    "on one odd name": ("kennung", "kennung"),
    "on two odd names": ("pid", "record_id"),
}


@dataclass(frozen=True)
class Form:
    """With `is_set`, the settings name the join's key and the unit of time."""

    kind: str = ","
    times: str | None = None
    place: str = "beside"
    join: str = "none"
    returned: frozenset = frozenset()
    missing: frozenset = frozenset()
    unlisted: frozenset = frozenset()
    is_set: bool = False


people = st.frozensets(st.sampled_from(sorted(PEOPLE)), max_size=3)
forms = st.builds(
    Form,
    kind=st.sampled_from([",", ";", "\t", "json", "sheet", "sheets"]),
    times=st.none() | st.sampled_from(sorted(TIMES)),
    place=st.sampled_from(sorted(PLACES)),
    join=st.sampled_from(sorted(JOINS)),
    returned=people,
    missing=people,
    unlisted=people,
    is_set=st.booleans(),
)


def write_study(folder, form):
    """Returns the table, its settings, and the truth: (subject, label, file or None if it is missing, span).

    `returned` people have a second visit, whose file is lost for the `missing`. For the `unlisted`, the table leaves
    out the first visit.
    """
    own_key, other_key = JOINS[form.join]
    template, needs_audio = PLACES[form.place]
    sample = wav(folder / "sample.wav", np.zeros(RATE * SECONDS), RATE)
    rows, truth = [], []
    for person, (label, age) in PEOPLE.items():
        for visit in VISITS[: 1 + (person in form.returned)]:
            file = folder / "audio" / visit / f"{person}.wav"
            is_there = visit == "first" or person not in form.missing
            if is_there:
                file.parent.mkdir(parents=True, exist_ok=True)
                os.link(sample, file)
            if visit == "first" and person in form.unlisted & form.returned:
                continue
            cell = template.format(f"{visit}/{person}.wav")
            row = {"path": cell.upper() if form.place == "upper case" else cell, own_key: person, "age": age}
            row |= {} if other_key else {"label": label}
            for span in SPANS if form.times else [(None, None)]:
                rows.append(row | _times(form.times, *span))
                truth.append((person, label, str(file) if is_there else None, span))
    settings = {"audio": "audio"} if needs_audio else {}
    if own_key != "subject":
        settings["subject"] = own_key
    if other_key:
        clinic = [{other_key: x, "age": age, "label": label} for x, (label, age) in PEOPLE.items() if label is not None]
        settings["join"] = _write(folder / "clinic", clinic, form.kind.replace("sheets", "sheet")).name
    if form.is_set:
        settings |= {"join_on": f"{own_key}:{other_key}"} if other_key else {}
        settings |= {"time_unit": form.times.split()[0]} if form.times in ("ms unnamed", "samples") else {}
    return _write(folder / "study", rows, form.kind), settings, truth


def _times(name, start, end):
    if name is None:
        return {}
    first, second, spell = TIMES[name]
    return {first: spell(start), second: spell(end - start if second == "duration" else end)}


def _write(stem: Path, rows, kind):
    if kind == "json":
        return write(stem.with_suffix(".json"), json.dumps(rows))
    if kind not in ("sheet", "sheets"):
        text = io.StringIO()
        csv.writer(text, delimiter=kind).writerows([list(rows[0]), *(row.values() for row in rows)])
        return write(stem.with_suffix(".csv"), text.getvalue())
    book = openpyxl.Workbook()
    book.active.sheet_state = "hidden"
    for row in (rows[0], [*list(rows[0].values())[:1], "nobody", *list(rows[0].values())[2:]]):
        book.active.append(list(row))
    half = len(rows) // 2 if kind == "sheets" else len(rows)
    for name, part, synonyms in (("A", rows[:half], {}), ("B", rows[half:], {"path": "File", "subject": "Patient"})):
        sheet = book.create_sheet(name)
        for row in [[synonyms.get(column, column) for column in rows[0]], *(row.values() for row in part)]:
            sheet.append(list(row))
    book.active = 1
    book.save(stem.with_suffix(".xlsx"))
    return stem.with_suffix(".xlsx")
