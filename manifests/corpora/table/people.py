"""Who is who. An evident person is taken or asked about, and never passed over."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePosixPath

from audio_frontend.errors import UserError
from manifests.corpora.reading import NO_COLUMN, Reading
from manifests.corpora.table.columns import CASE_ID, LABEL, VISIT, determines, values_in
from manifests.labels import WORDS
from manifests.locating import OCCASION
from manifests.recording import SPLITS, Recording
from manifests.tables import Table, column_key
from manifests.tables.table import SHEET
from manifests.values import as_setting, id_key, is_missing

EACH_FILE = "file"
"""The value of `data.subject` which declares that each file is another person."""
NO_PEOPLE = (
    f"If each file is another person, set data.subject={EACH_FILE}. If that is not known, set data.subject=none, and "
    "the verdict will be `unchecked`."
)
PERSON = re.compile(
    r"(subject|subj|patient|participant|person|speaker|spk|child|infant|user|volunteer|individual)"
    r"(id|uid|uuid|no|nr|num|number|code|name)?|pid|ptid|patid|uid|mrn"
)
RECORD = re.compile(r"(record|study)?(id|no|nr|number)|record")
"""REDCap's name for a person, and others that mean one only where they repeat."""
ID = re.compile(rf"(^|[\W_])(nr|no|code|number|record)($|[\W_])|(^|[\W_]|u)id$|{PERSON.pattern}")
LINK = re.compile(r"alias|previous|former|duplicate|same.?as|additional|link|twin|sibling|(^|[\W_])(old|other|second)")
TRAIT = re.compile(
    r"(^|[\W_])(age|sex|gender|site|cent(re|er)|hospital|clinic|source|device|phone|country|city|label|class|group|status"
    r"|split|fold|sound|sheet|year|height|weight|bmi|smoker|smoking|diagnosis|icd\d*|zip|post|postal|unnamed|index|row"
    r"|annotator|rater|visit(?!.?id)|session(?!.?id)|date|day|week|time)($|[\W_])"
)
"""Columns that describe a person or count the rows, and so name nobody."""
PLACE = re.compile(r"(study.?)?(site|cent(re|er)|hospital|clinic|cohort|country|batch)(.?(id|name|code|\d+))?")
NUMBERED = re.compile(r"\D{0,12}0*\d{1,4}")
"""An id such as 7 or P07, which another site may have given too."""
VISIT_NAME = re.compile(r"(visit|ses|session|day|week|month|take|v)[\W_]?\d+|\d{4}[-_.]?\d\d[-_.]?\d\d|baseline", re.I)
NOBODY = re.compile(r"|unknown|missing|none|null|nan|#?n/a|<na>|[-?.]+", re.IGNORECASE)
"""What stands in place of an id. `NA` may be somebody's initials."""
MEASUREMENT = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
MANY = 5
"""With fewer values or repeats than this, a column that never crosses a label may well be no person's id."""
Labels = Sequence[Hashable]


def is_person_column(column: str) -> bool:
    return bool(PERSON.fullmatch(column_key(column)))


def evident_subject(table: Table, unused: list[str], files: list[str], labels: Labels, reading: Reading) -> str | None:
    """The column that names people, where no setting does. A column or a level of folders in doubt is refused."""
    taken, doubted = [], []
    has_labels = len(set(labels) - {None}) > 1
    for column in (name for name in unused if not TRAIT.search(name)):
        cells = ["" if is_missing(cell) else cell for cell in table[column]]
        people = len(set(cells) - {""})
        repeats = len({pair for pair in zip(cells, files, strict=True) if all(pair)}) - people
        is_record, keeps_labels = RECORD.fullmatch(column_key(column)), determines(cells, labels)
        is_like_ids = ID.search(column) or (MANY <= min(people, repeats) >= people / 3 and not LABEL.search(column))
        if people < 2 or values_in(table, column) <= WORDS.keys() or any(map(MEASUREMENT.fullmatch, cells)):
            continue
        has_cases = reading.data.case or CASE_ID in table.columns
        if (is_person_column(column) and (keeps_labels or has_cases)) or (is_record and repeats > 0 and keeps_labels):
            taken.append((people, column))
        elif repeats > 0 and (is_record or is_person_column(column) or (has_labels and keeps_labels and is_like_ids)):
            doubted.append(column)
    if taken or not reading.labels:
        return min(taken)[1] if taken else None
    if doubted and (has_labels or reading.data.label == NO_COLUMN):
        setting = as_setting("data.subject", doubted[0]) + " data.case=row" * (
            not determines(table[doubted[0]], labels)
        )
        raise UserError(f"{table.path}: '{doubted[0]}' repeats like a person's id. If so, set {setting}. {NO_PEOPLE}")
    paths = [PurePosixPath(file.replace("\\", "/")) for file in files if file]
    labels = [label for label, file in zip(labels, files, strict=True) if file]
    if (level := person_level(paths, labels)) is not None:
        settings, folders = pattern_settings(table, paths, labels, level), [path.parts[: level + 1] for path in paths]
        if has_labels and len(set(folders)) < len(set(paths)) and determines(folders, labels):
            example = "/".join(folders[0][-2:])
            raise UserError(f"{table.path}: {example} looks like a person. If so, set {settings}. {NO_PEOPLE}")
        reading.note("subject", "each file", "nothing names people", f"if the folders do, set {settings}")
    starts = [start for path in paths if (start := re.match(r"([^\W_]*\d[^\W_]*)([\W_]).", path.stem))]
    if level is None and len(starts) == len(paths) and MANY <= len({start[1] for start in starts}) < len(set(paths)):
        settings = as_setting("data.pattern", f"{{subject}}{starts[0][2]}*")
        reading.note("subject", "each file", "nothing names people", f"if each name starts with one, set {settings}")
    return None


def person_level(paths: Sequence[PurePosixPath], labels: Labels) -> int | None:
    """The level of folders that looks like people: it parts the classes further, and is no site, sound or visit."""
    is_below_classes, folders = False, [path.parent.parts for path in paths]
    for level in range(max(map(len, folders), default=0)):
        names = ["".join(parts[level : level + 1]) for parts in folders]
        distinct = set(names) - {""}
        if len(distinct) < 2 or any(x.casefold() in SPLITS or PLACE.fullmatch(x.casefold()) for x in distinct):
            continue
        if not is_below_classes and len(distinct) == len(set(labels) - {None}) and determines(names, labels):
            is_below_classes = True
            continue
        is_apart = determines(names, labels) and (is_below_classes or len(distinct) >= 2 * MANY)
        is_occasion = all(VISIT_NAME.fullmatch(name) or OCCASION.fullmatch(name.casefold()) for name in distinct)
        if not is_occasion and (is_apart or all(re.search(r"\d", name) for name in distinct)):
            return level
    return None


def pattern_settings(table: Table, paths: Sequence[PurePosixPath], labels: Labels, level: int) -> str:
    """The settings that take the folders at this level for people."""
    depths, suffixes = {len(path.parts) - 1 for path in paths}, {path.suffix.lower() for path in paths}
    names = [["".join(path.parent.parts[depth : depth + 1]) for path in paths] for depth in range(max(depths))]
    is_listing = table.path.is_dir() and "label" in table.columns
    above = ["{label}" if is_listing and names[depth] == table["label"] else "*" for depth in range(level)]
    below = ["{visit}" if all(map(VISIT_NAME.fullmatch, names[x])) else "*" for x in range(level + 1, max(depths))]
    if len(depths) > 1 or below.count("{visit}") > 1:
        below = ["**"]
    elif not table.path.is_dir():
        above = []
    pattern = "/".join([*above, "{subject}", *below, "*" + (min(suffixes) if len(suffixes) == 1 else "")])
    is_numbered_by_class = "{label}" in above and not determines(names[level], labels)
    return as_setting("data.pattern", pattern) + " data.subject=label,subject" * is_numbered_by_class


def with_one_id_each(
    rows: list[Recording], table: Table, subject: str, unused: list[str], reading: Reading
) -> list[Recording]:
    """Join the ids that differ only in spelling or by a visit, or that a column links. Each keeps its own case."""
    from scipy.cluster.hierarchy import DisjointSet

    ids = [row.subject for row in rows]
    if not reading.data.subject:
        _check_places(table, subject, ids, unused)
    keys = {name: id_key(re.sub(rf"(?i)(?<=\w)[\W_]({VISIT_NAME.pattern})$", "", name)) for name in set(ids)}
    people = DisjointSet(keys.values())
    for column in (name for name in unused if (ID.search(name) or LINK.search(name)) and not TRAIT.search(name)):
        for one, other in _links(column, [keys[name] for name in ids], table[column]):
            people.merge(one, other)
    first = {people[keys[name]]: name for name in sorted(keys, reverse=True)}
    linked = {name: first[people[key]] for name, key in sorted(keys.items()) if first[people[key]] != name}
    for name in list(linked)[:1]:
        why = "they differ only in spelling, or a column links them"
        reading.note("links", f"{len(linked)} ids are another's", why, f"'{name}' is '{linked[name]}'")
    is_mixed = not determines([id_key(name) for name in ids], [row.label for row in rows])
    for index, row in enumerate(rows):
        if person := linked.get(row.subject):
            is_respelt = id_key(person) == id_key(row.subject) and not is_mixed
            case = row.case.replace(f"{row.subject}/", f"{person}/", 1) if is_respelt else row.case_id
            rows[index] = replace(row, subject=person, case=case)
    return rows


def _links(column: str, ids: Sequence[str], cells: Sequence[str]) -> list[tuple[str, str]]:
    """Row numbers and the codes of nurses overlap the subjects' ids too, but they count up or are shared by many."""
    pairs = {(name, id_key(cell)) for name, cell in zip(ids, cells, strict=True) if name and not is_missing(cell)}
    owners, people = defaultdict(list), set(ids)
    for name, other in sorted(pairs):
        owners[other].append(name)
    if len(pairs) > len({name for name, _ in pairs}) or 4 * len(owners) < len(pairs):
        return []
    links = [pair for names in owners.values() for pair in pairwise(names)] if is_person_column(column) else []
    others = [(name, other) for name, other in pairs if other in people and other != name]
    is_mutual = all((other, name) in pairs for name, other in others)
    return links + (others if LINK.search(column) or is_mutual or 2 * len(pairs) <= len(people) else [])


def _check_places(table: Table, subject: str, ids: Sequence[str], unused: Sequence[str]) -> None:
    """Refuse running numbers that several sheets or sites share, unless those are visits, or the ages agree."""
    is_of_visits = all(OCCASION.search(name.casefold()) or VISIT.search(name.casefold()) for name in table.sheets)
    ages = [table[column] for column in table.columns if re.search(r"^age($|[\W_])|birth|^dob$", column)]
    occasions = [table[column] for column in table.columns if re.search("visit|session|sound", column)]
    for place in (column for column in unused if PLACE.fullmatch(column) or (column == SHEET and not is_of_visits)):
        cells = [cell.casefold() for cell in table[place]]
        pairs = {pair for pair in zip(ids, cells, strict=True) if all(pair)}
        shared = {x for x, count in Counter(name for name, _ in pairs).items() if count > 1 and NUMBERED.fullmatch(x)}
        sizes, of_shared = Counter(cell for _, cell in pairs), Counter(cell for name, cell in pairs if name in shared)
        are_the_same = any(determines(ids, x) for x in ages) or any(determines(x, cells) for x in occasions)
        if any(2 * of_shared[cell] >= size for cell, size in sizes.items()) and not are_the_same:
            raise UserError(
                f"{table.path}: {len(shared)} ids in '{subject}' have more than one '{place}', as '{min(shared)}' has. "
                f"If each numbers its own people, set {as_setting('data.subject', f'{place},{subject}')}. "
                f"If an id is one person everywhere, set {as_setting('data.subject', subject)}."
            )
