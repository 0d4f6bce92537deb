"""Who is who: one id for two people, and two ids for one."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, pairwise

from audio_frontend.errors import UserError
from manifests.corpora.reading import Data, Reading
from manifests.corpora.table.columns import PERSON, SUBJECT, VISIT, Columns
from manifests.labels import label_key
from manifests.locating import OCCASION
from manifests.tables import Table
from manifests.tables.table import SHEET
from manifests.values import as_setting, is_missing

log = logging.getLogger("respira")
RUNNING_NUMBER = re.compile(r"\D{0,12}0*\d{1,4}")
"""An id such as 7 or P07, which another site may have given too."""
PLACE = re.compile(r"(study.?)?(site|cent(re|er)|hospital|clinic|cohort|country)(.?(id|name|code))?")
OTHER_ID = re.compile(r"alias|previous|former|duplicate|same.?as")
CHANCE = 0.01


def with_compound_subject(table: Table, data: Data) -> Table:
    """`data.subject=site,patient` names a column that is made here, with ids such as `North/1`."""
    if not data.subject or "," not in data.subject or table.find(data.subject):
        return table
    parts = [table.column(name.strip()) for name in data.subject.split(",")]
    name = data.subject.lower()
    rows = [row | {name: "/".join(row[x] for x in parts) if all(row[x] for x in parts) else ""} for row in table.rows]
    return replace(table, columns=[*table.columns, name], rows=rows)


def check_people(table: Table, columns: Columns, reading: Reading) -> None:
    """Refuse or point out the ids that may not stand for one person each."""
    if columns.subject is None:
        return
    ids = [" ".join(row[columns.subject].split()) for row in table.rows]
    if len(table.sheets) > 1:
        _check_sheets(table, columns, ids, reading.data)
    if not reading.labels:
        return
    _warn_of_spellings(table, ids)
    parts = [table.find(part.strip()) for part in columns.subject.split(",")]
    for column in table.columns:
        if column in (columns.subject, columns.case, *parts, *columns.files):
            continue
        if PLACE.fullmatch(column):
            _warn_of_places(table, columns, ids, column)
        elif PERSON.search(column) or OTHER_ID.search(column):
            _warn_of_second_ids(table, columns.subject, ids, column)


def _check_sheets(table: Table, columns: Columns, ids: Sequence[str], data: Data) -> None:
    shared, is_most = _shared_ids(table, ids, SHEET)
    # To name a column that would be found anyway is to answer the question below.
    is_answered = bool(data.subject) and columns.subject == table.find(*SUBJECT)
    has_role = SHEET in (columns.case, columns.sound, columns.split, columns.fold)
    if not shared or is_answered or has_role or _are_occasions(table, columns, ids, shared):
        return
    if _agree_beyond_chance(table, columns, ids, shared, SHEET):
        return
    question = (
        f"{table.path}: {len(shared)} ids in '{columns.subject}' are on several sheets, such as '{min(shared)}'. "
        f"If each sheet numbers its own people, set {as_setting('data.subject', f'{SHEET},{columns.subject}')}."
    )
    if is_most and not data.subject:
        raise UserError(f"{question} If an id is one person on all, set {as_setting('data.subject', columns.subject)}.")
    log.warning(f"{question} Until then, an id is one person on all.")


def _warn_of_places(table: Table, columns: Columns, ids: Sequence[str], place: str) -> None:
    shared, _ = _shared_ids(table, ids, place)
    if shared and not _agree_beyond_chance(table, columns, ids, shared, place):
        log.warning(
            f"{table.path}: {len(shared)} subjects have more than one '{place}', such as '{min(shared)}'. If each "
            f"'{place}' numbers its own people, set {as_setting('data.subject', f'{place},{columns.subject}')}."
        )


def _shared_ids(table: Table, ids: Sequence[str], place: str) -> tuple[set[str], bool]:
    """The running numbers that several places have, and whether they are at least half of some place's ids."""
    people = defaultdict(set)
    for name, row in zip(ids, table.rows, strict=True):
        if name and row[place]:
            people[row[place].casefold()].add(name)
    counts = Counter(name for names in people.values() for name in names)
    shared = {name for name, count in counts.items() if count > 1 and RUNNING_NUMBER.fullmatch(name)}
    return shared, any(2 * len(names & shared) >= len(names) for names in people.values())


def _are_occasions(table: Table, columns: Columns, ids: Sequence[str], shared: set[str]) -> bool:
    """True if the sheets are visits or sounds: by their names, or by a column of those that differs between them."""
    if all(OCCASION.search(name.casefold()) or VISIT.search(name.casefold()) for name in table.sheets):
        return True
    visits = [column for column in table.columns if re.search("visit|session|time.?point", column)]
    for column in filter(None, (columns.sound, columns.case, *visits)):
        values = defaultdict(set)
        for name, row in zip(ids, table.rows, strict=True):
            if name in shared and row.get(column):
                values[row[SHEET]].add(label_key(row[column]))
        if len(values) > 1 and all(one.isdisjoint(other) for one, other in combinations(values.values(), 2)):
            return True
    return False


def _agree_beyond_chance(table: Table, columns: Columns, ids: Sequence[str], shared: set[str], place: str) -> bool:
    """True if the shared ids have the same age, label or the like in each place, as strangers would not."""
    log_chance = 0.0
    for column in set(table.columns) - {columns.subject, place, *columns.files}:
        values: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
        for name, row in zip(ids, table.rows, strict=True):
            if not is_missing(row[column]):
                values[name][row[place]].add(label_key(row[column]))
        seen = [set().union(*values[name].values()) for name in shared if len(values[name]) > 1]
        agreed = [cells.pop() for cells in seen if len(cells) == 1]
        if len(agreed) == len(seen) and not PERSON.search(column):  # a row number agrees wherever the ids do
            counts = Counter(cell for places in values.values() for cell in set().union(*places.values()))
            log_chance += sum(math.log(counts[cell] / counts.total()) for cell in agreed)
    return log_chance < math.log(CHANCE)


def _warn_of_spellings(table: Table, ids: Sequence[str]) -> None:
    spellings = defaultdict(set)
    for name in set(ids):
        spellings[re.sub(r"(?<!\d)0+(?=\d)|\.0$", "", name.casefold())].add(name)
    if alike := sorted(sorted(names) for names in spellings.values() if len(names) > 1):
        log.warning(
            f"{table.path}: '{alike[0][0]}' and '{alike[0][1]}' count as two subjects ({len(alike)} such pairs). "
            "If they are one person, write the id in one way."
        )


def _warn_of_second_ids(table: Table, subject: str, ids: Sequence[str], column: str) -> None:
    """Row numbers and the codes of sites overlap the subjects' ids too, but they count up or are shared by many."""
    links = {(name, row[column]) for name, row in zip(ids, table.rows, strict=True) if not is_missing(row[column])}
    people = set(ids)
    others = sorted((name, other) for name, other in links if other != name and other in people)
    uses = Counter(other for _, other in links)
    cells = [row[column] for row in table.rows]
    counts_up = all(cell.isdecimal() for cell in cells) and all(int(b) - int(a) == 1 for a, b in pairwise(cells))
    is_one_for_each = len(links) == len({name for name, _ in links})
    if others and is_one_for_each and not counts_up and max(uses.values()) <= 2:
        log.warning(
            f"{table.path}: '{column}' holds other subjects' ids: '{others[0][0]}' has '{others[0][1]}', and "
            f"{len(others) - 1} more. One person under two ids may be in two folds. If so, give them one '{subject}'."
        )
