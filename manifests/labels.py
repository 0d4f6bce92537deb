"""From the words in a column to the number of a class, or no label."""

import difflib
import logging
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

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
    if classes:
        words = _class_words(classes, counts)
    elif positive:
        words = _side_words(positive, negative, counts)
    elif negative:
        words = {**words, **dict.fromkeys(map(label_key, negative), 0)}
    for index, value in enumerate(values):
        if value and value not in words:
            raise UserError(
                f"{where(index)}: cannot tell if the label '{texts[index]}' is positive or negative. "
                f"The labels are {_listed(counts)}. {_remedy(counts, positive)}"
            )
    return [words[value] if value else None for value in values]


def words_of(table: Table, column: str) -> Words:
    """The usual words, and the status words of Coswara and COUGHVID, which are known by their columns."""
    if column == table.find("covid_status"):
        positives = [row[column] for row in table.rows if row[column].casefold().startswith("positive_")]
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


def _class_words(classes: Sequence[str], counts: Counter[str]) -> Words:
    numbers = {label_key(name): number for number, name in enumerate(classes)}
    if numbers.keys().isdisjoint(counts):
        raise UserError(f"No label is '{classes[0]}'. The labels are {_listed(counts)}. Set data.classes to those.")
    _warn_of_unmatched({"data.classes": classes}, counts)
    return dict.fromkeys(counts) | numbers


def _side_words(positive: Sequence[str], negative: Sequence[str], counts: Counter[str]) -> Words:
    ones = dict.fromkeys(map(label_key, positive), 1)
    if ones.keys().isdisjoint(counts):
        raise UserError(
            f"No label is '{positive[0].casefold()}'. The labels are {_listed(counts)}. "
            "Set data.positive to one of them."
        )
    if negative:
        _warn_of_unmatched({"data.positive": positive, "data.negative": negative}, counts)
        return dict.fromkeys(counts) | dict.fromkeys(map(label_key, negative), 0) | ones
    _warn_of_absent("data.positive", positive, counts)
    commonest_other = [value for value, _ in counts.most_common() if value not in ones][:1]
    return dict.fromkeys(commonest_other, 0) | ones


def _warn_of_unmatched(settings: Mapping[str, Sequence[str]], counts: Counter[str]) -> None:
    """Name the values of the settings that are no label, and the labels that are in no setting."""
    for setting, names in settings.items():
        _warn_of_absent(setting, names, counts)
    named = {label_key(name) for names in settings.values() for name in names}
    rest = Counter({value: count for value, count in counts.items() if value not in named})
    if rest:
        log.warning(
            f"{rest.total()} rows are unlabelled, since their label is not in {' or '.join(settings)}: {_listed(rest)}."
        )


def _warn_of_absent(setting: str, names: Sequence[str], counts: Counter[str]) -> None:
    for name in names:
        if label_key(name) not in counts:
            nearest = difflib.get_close_matches(label_key(name), list(counts), n=1)
            log.warning(f"{setting}: no label is '{name}'." + (f" Did you mean '{nearest[0]}'?" if nearest else ""))


def _remedy(counts: Counter[str], positive: Sequence[str]) -> str:
    if len(counts) <= 2 and not positive:
        return "Say which is positive with data.positive (--positive for score and audit)."
    if sum(count for value, count in counts.items() if parse_number(value) is not None) > counts.total() / 2:
        return (
            "To estimate the number, set data.target=number. If the numbers stand for classes, keep them apart with "
            "data.classes (the reference first), or name both sides with data.positive and data.negative."
        )
    return (
        "Mend it, or keep them apart with data.classes (the reference first), or name both sides with data.positive "
        "and data.negative; the rest is then unlabelled."
    )


def _listed(counts: Counter[str]) -> str:
    listed = ", ".join(f"'{value}' ({count})" for value, count in counts.most_common(8))
    return listed + (f" and {len(counts) - 8} more" if len(counts) > 8 else "")
