"""Which columns say that the rows of two tables belong together."""

import re
from dataclasses import dataclass
from itertools import product

from audio_frontend.errors import UserError
from manifests.corpora.reading import Data
from manifests.corpora.table.columns import PATH, PERSON, SUBJECT, columns_of_audio, names_audio
from manifests.labels import WORDS
from manifests.locating import Name
from manifests.tables import Table
from manifests.values import as_setting, is_missing, parse_number

TRAIT = re.compile(
    r"(^|[\W_])(age|sex|gender|site|centre|center|source|device|country|city|label|class|group|status|split|fold|sound"
    r"|sheet|year|height|weight|bmi|smoker|smoking|diagnosis|zip|post|postal|unnamed|index|row"
    r"|visit|session|date|day|week|time)($|[\W_])"
)
"""Columns that describe a person or count the rows, and so name nobody."""


@dataclass(frozen=True)
class Key:
    """`columns` maps the table's columns to the other table's."""

    columns: dict[str, str]
    why: str

    def __str__(self) -> str:
        return ", ".join(f"'{own}'" if own == other else f"'{own}' = '{other}'" for own, other in self.columns.items())


def find_key(table: Table, other: Table, data: Data) -> Key:
    """The key is named by `data.join_on`, or has a known role in both tables, or is the one that the data allow."""
    visit = _in_both(table, other, [data.case or ""])
    if data.join_on:
        return Key(_named(table, other, data.join_on) | visit, "data.join_on")
    people = _people(table, other, data)
    files = _in_both(table, other, [data.path] if data.path else PATH)
    if people or files:
        return Key(people | visit | files, "they name the subject or the file in both")
    pairs = [pair for pair in _overlapping_ids(table, other) if pair[0] not in visit]
    shared = [column for column in table.columns if other.find(column) and column not in visit]
    if visit and not pairs and _is_unique(other, next(iter(visit.values()))):
        return Key(visit, "data.case")
    if len(shared) == 1 and _is_key(table, other, shared[0], pairs, has_visits=bool(visit)):
        return Key({shared[0]: other.column(shared[0])} | visit, "the only column in both, and it tells people apart")
    own_files, other_files = columns_of_audio(table), columns_of_audio(other)
    if len(own_files) == len(other_files) == 1:
        return Key({own_files[0]: other_files[0]} | visit, "they name the file in both")
    pairs.sort(key=lambda pair: other.find(pair[0]) == pair[1])
    names = [own if other.find(own) == others else f"{own}:{others}" for own, others in pairs]
    setting = as_setting("data.join_on", names[0]) if names else "data.join_on to its name, or to two as in pid:record"
    raise UserError(
        f"data.join: which column of {other.path} ({', '.join(other.columns)}) names the people or files of "
        f"{table.path}? {'If it is ' + repr(pairs[0][1]) + ', set' if pairs else 'Set'} {setting}."
    )


def _in_both(table: Table, other: Table, names: list[str] | tuple[str, ...]) -> dict[str, str]:
    own, others = table.find(*names), other.find(*names)
    return {own: other.find(own) or others} if own and others else {}


def _people(table: Table, other: Table, data: Data) -> dict[str, str]:
    if not data.subject:
        return _in_both(table, other, SUBJECT)
    *places, person = [data.subject] if table.find(data.subject) else map(str.strip, data.subject.split(","))
    people = _in_both(table, other, [person, *SUBJECT])
    if not people:
        return people
    for place in places:
        if not _in_both(table, other, [place]):
            raise UserError(f"data.join: a subject is named by '{place}' too, so both tables need that column. Add it.")
        people |= _in_both(table, other, [place])
    return people


def _named(table: Table, other: Table, setting: str) -> dict[str, str]:
    """`name`, `own:other`, or several of those with commas between. A name that one table lacks finds its partner."""
    columns: dict[str, str] = {}
    for part in setting.strip("[]").split(","):
        own_name, _, other_name = (name.strip() for name in part.replace("=", ":").partition(":"))
        own, others = table.find(own_name), other.find(other_name or own_name)
        if other_name and not (own and others):
            own, others = table.find(other_name), other.find(own_name)
        pairs = [(own, others)] if own and others else []
        if not pairs and not other_name:
            pairs = [pair for pair in _overlapping_ids(table, other) if own == pair[0] or others == pair[1]]
        if len(pairs) != 1:
            raise UserError(
                f"data.join_on: '{part}' does not name one column of each table. Give two as in own:other, out of "
                f"{table.path} ({', '.join(table.columns)}) and {other.path} ({', '.join(other.columns)})."
            )
        columns |= dict(pairs)
    return columns


def _values(table: Table, column: str) -> set[str]:
    """A file stands for its stem."""
    cells = {row[column] for row in table.rows if not is_missing(row[column])}
    return {Name.of(cell).stem if names_audio(cell) else cell.casefold() for cell in cells}


def _is_unique(table: Table, column: str) -> bool:
    cells = [row[column] for row in table.rows if row[column]]
    return len(set(cells)) == len(cells)


def _is_trait(column: str) -> bool:
    return bool(TRAIT.search(column)) and not re.search(r"(visit|session).?id$", column)


def _overlapping_ids(table: Table, other: Table) -> list[tuple[str, str]]:
    """The pairs of columns that may hold the same ids, with the widest overlap first."""
    own_values, other_values = ({c: _values(t, c) for c in t.columns if not _is_trait(c)} for t in (table, other))
    pairs = []
    for own, others in product(own_values, other_values):
        common = own_values[own] & other_values[others]
        is_most = 2 * len(common) >= min(len(own_values[own]), len(other_values[others]))
        is_text = any(parse_number(value) is None and value not in WORDS for value in common)
        is_named = other.find(own) == others or PERSON.search(others) or own in (*PATH, *SUBJECT)
        if common and is_most and (is_text or is_named):
            pairs.append((-len(common), own, others))
    return [(own, others) for _, own, others in sorted(pairs)]


def _is_key(table: Table, other: Table, column: str, pairs: list[tuple[str, str]], *, has_visits: bool) -> bool:
    """A shared column is the key if it describes nobody, and nothing else could be the key or speaks against it."""
    others = other.column(column)
    if _is_trait(column):
        return False
    if not PERSON.search(column):
        rivals = [name for name in other.columns if name != others and PERSON.search(name) and _is_unique(other, name)]
        is_number = all(parse_number(value) is not None for value in _values(other, others))
        if (rivals and is_number) or not (has_visits or _is_unique(other, others)):
            return False
    rows = {row[others]: row for row in other.rows}
    joined = [(row, rows[row[column]]) for row in table.rows if row[column] in rows]
    for own, rival in pairs:
        if own != column and rival != others and _is_unique(other, rival):
            stems = [(Name.of(row[own]).stem, Name.of(match[rival]).stem) for row, match in joined]
            if any(one and another and one != another for one, another in stems):
                return False
    return True
