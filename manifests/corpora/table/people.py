"""Who is who. An evident person is taken or asked about, and never passed over."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from itertools import pairwise
from pathlib import PurePosixPath

from audio_frontend.errors import UserError
from manifests.corpora.reading import Reading
from manifests.corpora.table.columns import LABEL, VISIT, determines, values_in
from manifests.labels import label_key
from manifests.locating import OCCASION
from manifests.recording import SPLITS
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
LINK = re.compile(
    r"alias|previous|former|duplicate|same.?as|additional|linked|twin|sibling|(^|[\W_])(old|other|second)"
)
TRAIT = re.compile(
    r"(^|[\W_])(age|sex|gender|site|cent(re|er)|hospital|clinic|source|device|phone|country|city|label|class|group|status"
    r"|split|fold|sound|sheet|year|height|weight|bmi|smoker|smoking|diagnosis|icd\d*|zip|post|postal|unnamed|index|row"
    r"|annotator|rater|visit(?!.?id)|session(?!.?id)|date|day|week|time)($|[\W_])"
)
"""Columns that describe a person or count the rows, and so name nobody."""
PLACE = re.compile(r"(study.?)?(site|cent(re|er)|hospital|clinic|cohort|country|batch)(.?(id|name|code|\d+))?")
RUNNING_NUMBER = re.compile(r"\D{0,12}0*\d{1,4}")
"""An id such as 7 or P07, which another site may have given too."""
VISIT_NAME = re.compile(r"(visit|ses|session|day|week|month|take|v)[\W_]?\d+|\d{4}[-_.]?\d\d[-_.]?\d\d|baseline", re.I)
MANY = 8
"""With fewer values than this, a column that never crosses a label may well be no person's id."""
CHANCE = 0.01
Labels = Sequence[Hashable]


def is_person_column(column: str) -> bool:
    return bool(PERSON.fullmatch(column_key(column)))


def evident_subject(
    table: Table, unused: Sequence[str], files: Sequence[str], labels: Labels, *, asks: bool
) -> str | None:
    """The column that names people, among those that no setting names. Where it `asks`, one in doubt is refused."""
    taken, doubted = [], []
    has_labels = len(set(labels) - {None}) > 1
    for column in unused:
        cells = ["" if is_missing(cell) else cell for cell in table[column]]
        counts = Counter(cell for cell, _ in set(zip(cells, files, strict=True)) if cell)
        repeats = counts.total() - len(counts)
        if len(counts) < 2 or TRAIT.search(column):
            continue
        is_record, keeps_labels = RECORD.fullmatch(column_key(column)), determines(cells, labels)
        is_beyond_chance = (
            len(counts) >= MANY and 4 * repeats >= max(counts.total(), 3 * MANY) and not LABEL.search(column)
        )
        if is_person_column(column) or (is_record and repeats and keeps_labels and (len(counts) > 2 or has_labels)):
            taken.append((len(counts), column))
        elif repeats and (is_record or (has_labels and keeps_labels and (ID.search(column) or is_beyond_chance))):
            doubted.append(column)
    if doubted and asks and not taken:
        raise UserError(
            f"{table.path}: '{doubted[0]}' repeats as a person's id would. If it is one, set "
            f"{as_setting('data.subject', doubted[0])}. {NO_PEOPLE}"
        )
    return min(taken)[1] if taken else None


def person_level(folders: Sequence[Sequence[str]], labels: Labels) -> int | None:
    """The level of folders that looks like people: it parts the classes further, and is no site, sound or visit."""
    is_below_classes = False
    for level in range(max(map(len, folders), default=0)):
        names = ["".join(parts[level : level + 1]) for parts in folders]
        distinct = set(names) - {""}
        if len(distinct) < 2 or any(x.casefold() in SPLITS or PLACE.fullmatch(x.casefold()) for x in distinct):
            continue
        if not is_below_classes and len(distinct) == len(set(labels) - {None}) and determines(names, labels):
            is_below_classes = True
            continue
        is_numbered = all(re.search(r"\d", name) for name in distinct)
        is_occasion = all(VISIT_NAME.fullmatch(name) or OCCASION.fullmatch(name.casefold()) for name in distinct)
        if not is_occasion and (
            is_numbered or (determines(names, labels) and (is_below_classes or len(distinct) >= MANY))
        ):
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


def check_folders(table: Table, files: Sequence[str], labels: Labels, reading: Reading, *, asks: bool) -> None:
    """For a study without people: refuse it if its folders evidently are people, and else say if they may be."""
    paths = [PurePosixPath(file.replace("\\", "/")) for file in files if file]
    labels = [label for label, file in zip(labels, files, strict=True) if file]
    level = person_level([path.parent.parts for path in paths], labels)
    if level is None:
        return
    settings = pattern_settings(table, paths, labels, level)
    people = [path.parts[: level + 1] for path in paths]
    if (
        asks
        and any(label is not None for label in labels)
        and len(set(people)) < len(set(paths))
        and determines(people, labels)
    ):
        example = "/".join(Counter(people).most_common(1)[0][0][-2:])
        raise UserError(f"{table.path}: folders such as {example} look like people. If so, set {settings}. {NO_PEOPLE}")
    reading.note("subject", "each file", "nothing names people", f"if the folders do, set {settings}")


def linked_subjects(table: Table, ids: Sequence[str], unused: Sequence[str], reading: Reading) -> dict[str, str]:
    """One id for each person: for ids that differ only in spelling or by a visit, or that a column links."""
    from scipy.cluster.hierarchy import DisjointSet

    keys = {name: id_key(re.sub(rf"(?<=\w)[\W_](?:{VISIT_NAME.pattern})$", "", name, flags=re.I)) for name in set(ids)}
    people = DisjointSet(keys.values())
    for column in unused:
        if (ID.search(column) or LINK.search(column)) and not TRAIT.search(column):
            for one, other in _links(column, [keys[name] for name in ids], table[column]):
                people.merge(one, other)
    first = {people[keys[name]]: name for name in sorted(keys, reverse=True)}
    linked = {name: first[people[key]] for name, key in keys.items()}
    if others := sorted(name for name in linked if linked[name] != name):
        why = "they differ only in spelling, or a column links them"
        reading.note("links", f"{len(others)} ids are another's", why, f"'{others[0]}' is '{linked[others[0]]}'")
    return linked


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


def check_places(table: Table, subject: str, ids: Sequence[str], unused: Sequence[str]) -> None:
    """Refuse running numbers that several sheets or sites share, unless all else shows them to be the same people."""
    is_of_visits = all(OCCASION.search(name.casefold()) or VISIT.search(name.casefold()) for name in table.sheets)
    for place in (column for column in unused if PLACE.fullmatch(column) or (column == SHEET and not is_of_visits)):
        places = {(name, cell.casefold()) for name, cell in zip(ids, table[place], strict=True) if name and cell}
        counts = Counter(name for name, _ in places)
        shared = {name for name, count in counts.items() if count > 1 and RUNNING_NUMBER.fullmatch(name)}
        sizes, of_shared = Counter(cell for _, cell in places), Counter(cell for x, cell in places if x in shared)
        if any(2 * of_shared[cell] >= size for cell, size in sizes.items()) and not _are_the_same(
            table, ids, shared, place
        ):
            raise UserError(
                f"{table.path}: {len(shared)} ids in '{subject}' have more than one '{place}', as '{min(shared)}'. "
                f"If each numbers its own people, set {as_setting('data.subject', f'{place},{subject}')}. "
                f"If an id is one person everywhere, set {as_setting('data.subject', subject)}."
            )


def _are_the_same(table: Table, ids: Sequence[str], shared: set[str], place: str) -> bool:
    """True if each place is a visit or a sound, or if the `shared` ids agree in age and the like beyond chance."""
    log_chance = 0.0
    for column in (column for column in table.columns if column != place and not ID.search(column)):
        cells = [
            label_key(cell) if name in shared and cell else None for name, cell in zip(ids, table[column], strict=True)
        ]
        values = values_in(table, column)
        if (
            re.search("visit|session|time.?point|sound", column)
            and len(values) > 1
            and determines(table[column], table[place])
        ):
            return True
        seen = Counter(
            name for name, _ in {(x, at) for x, at, cell in zip(ids, table[place], cells, strict=True) if cell}
        )
        if values and determines(ids, cells):
            log_chance -= sum(count > 1 for count in seen.values()) * math.log(len(values))
    return log_chance < math.log(CHANCE)
