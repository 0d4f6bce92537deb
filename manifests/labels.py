"""From the words in a column to the number of a class, or no label."""

import difflib
import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from audio_frontend.errors import UserError
from manifests.tables import Table
from manifests.values import is_missing, parse_number

log = logging.getLogger("respira")
Words = Mapping[str, int | None]
POSITIVE_WORDS = ("p", "pos", "positive", "1", "1.0", "1,0", "true", "yes", "y")
NEGATIVE_WORDS = ("n", "neg", "negative", "0", "0.0", "0,0", "false", "no")
WORDS: dict[str, int | None] = {**dict.fromkeys(POSITIVE_WORDS, 1), **dict.fromkeys(NEGATIVE_WORDS, 0)}
COSWARA_STATUS: dict[str, int | None] = {
    **dict.fromkeys(["positive_asymp", "positive_mild", "positive_moderate"], 1),
    **dict.fromkeys(["healthy", "resp_illness_not_identified"], 0),
    **dict.fromkeys(["recovered_full", "no_resp_illness_exposed", "under_validation"]),
}
COUGHVID_STATUS: dict[str, int | None] = {"covid-19": 1, "healthy": 0, "symptomatic": None}
LABELS_SHOWN = 4


def label_key(text: str) -> str:
    """What two spellings of one label share. A program that holds a column as floats writes 2 as 2.0."""
    key = " ".join(text.split()).casefold()
    whole, _, decimals = key.replace(",", ".").partition(".")
    return whole if decimals and not decimals.strip("0") and parse_number(whole) is not None else key


def resolve_labels(
    texts: Sequence[str],
    where: Callable[[int], str],
    positive: Sequence[str] = (),
    negative: Sequence[str] = (),
    words: Words = WORDS,
    *,
    classes: Sequence[str] = (),
) -> list[int | None]:
    """Label each text: with its place in `classes`, or else with 1 for positive and 0 for negative.

    A blank or a mark such as NA is unlabelled. So is a value outside `classes`, or outside both `positive` and
    `negative` when both are given, and those are counted in a warning.
    """
    named = {label_key(word) for word in (*positive, *negative, *classes)}
    values = [label_key(text) for text in texts]
    values = ["" if is_missing(value) and value not in named else value for value in values]
    counts = Counter(filter(None, values))
    if not counts:
        return [None] * len(values)
    zeros = dict.fromkeys(map(label_key, negative), 0)
    if wanted := classes or positive:
        numbers = {label_key(name): number if classes else 1 for number, name in enumerate(wanted)}
        if numbers.keys().isdisjoint(counts):
            remedy = "data.classes to those" if classes else "data.positive to one of them"
            raise UserError(f"No label is '{wanted[0]}'. The labels are {listed(counts)}. Set {remedy}.")
        words = _named_words(zeros | numbers, counts, is_complete=bool(classes or negative))
    else:
        words = {**words, **zeros}
    for index, value in enumerate(values):
        if value and value not in words:
            raise UserError(
                f"{where(index)}: cannot tell if the label '{texts[index]}' is positive or negative. "
                f"The labels are {listed(counts)}. {_remedy(counts, positive)}"
            )
    return [words[value] if value else None for value in values]


def words_of(table: Table, column: str) -> Words:
    """The usual words, and the status words of Coswara and COUGHVID, which are known by their columns."""
    if column == table.find("covid_status"):
        positives = [cell for cell in table[column] if cell.casefold().startswith("positive_")]
        return WORDS | COSWARA_STATUS | dict.fromkeys(map(label_key, positives), 1)
    if column == table.find("status") and table.find("uuid"):
        return WORDS | COUGHVID_STATUS
    return WORDS


def describe_words(texts: Sequence[str], labels: Sequence[int | None], classes: Sequence[str]) -> str:
    """Which words became which class."""
    names: dict[int | None, str] = dict(enumerate(classes or ("negative", "positive")))
    words: dict[str, set[str]] = {name: set() for name in (*names.values(), "unlabelled")}
    for text, label in set(zip(texts, labels, strict=True)):
        if text:
            words[names.get(label, "unlabelled")].add(label_key(text))
    parts = []
    for name, found in words.items():
        shown = ", ".join(f"'{word[:30]}'" for word in sorted(found)[:LABELS_SHOWN])
        more = f" and {len(found) - LABELS_SHOWN} more" if len(found) > LABELS_SHOWN else ""
        if found:
            parts.append(name if found == {label_key(name)} else f"{name}: {shown}{more}")
    return "; ".join(parts)


def _named_words(named: Words, counts: Counter[str], *, is_complete: bool) -> Words:
    """The `named` labels. The rest are unlabelled if those are complete; else the commonest of them is negative."""
    rest = Counter({value: count for value, count in counts.items() if value not in named})
    for name in (name for name in named if name not in counts):
        if nearest := misspelling(name, rest):
            raise UserError(f"No label is '{name}', but {rest[nearest]} are '{nearest}'. Spell the two alike.")
        log.warning(f"No label is '{name}'.")
    if not is_complete:
        return {value: 0 for value, _ in rest.most_common(1)} | dict(named)
    if rest:
        log.warning(f"{rest.total()} rows are unlabelled, since their label is none of the classes: {listed(rest)}.")
    return dict.fromkeys(rest) | dict(named)


def misspelling(name: str, others: Iterable[str]) -> str | None:
    """The one of `others` that is `name` but for a slip. `expiration` is not `inspiration`, nor `type 1` `type 2`."""
    digits = re.findall(r"\d+", name)
    alike = [other for other in others if other[:1] == name[:1] and re.findall(r"\d+", other) == digits]
    return next(iter(difflib.get_close_matches(name, alike, n=1, cutoff=0.8)), None)


def _remedy(counts: Counter[str], positive: Sequence[str]) -> str:
    if len(counts) <= 2 and not positive:
        return "Say which is positive with data.positive (--positive for score and audit)."
    if any(part.strip() in counts.keys() - {value} for value in counts for part in re.split("[,;|]", value)):
        return "If a case can have several of them, set data.target=labels. If not, name them with data.classes."
    if sum(count for value, count in counts.items() if parse_number(value) is not None) > counts.total() / 2:
        return (
            "To estimate the number, set data.target=number. If the numbers stand for classes, keep them apart with "
            "data.classes (the reference first), or name both sides with data.positive and data.negative."
        )
    return (
        "Mend it, or keep them apart with data.classes (the reference first), or name both sides with data.positive "
        "and data.negative; the rest is then unlabelled."
    )


def listed(counts: Counter[str]) -> str:
    commonest = ", ".join(f"'{value}' ({count})" for value, count in counts.most_common(8))
    return commonest + (f" and {len(counts) - 8} more" if len(counts) > 8 else "")
