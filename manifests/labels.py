"""From the words in a column to 1, 0 or no label."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from audio_frontend.errors import UserError
from manifests.tables import Table

POSITIVE_WORDS = ("p", "pos", "positive", "1", "1.0", "1,0", "true", "yes", "y")
NEGATIVE_WORDS = ("n", "neg", "negative", "0", "0.0", "0,0", "false", "no")
WORDS: dict[str, int | None] = {**dict.fromkeys(POSITIVE_WORDS, 1), **dict.fromkeys(NEGATIVE_WORDS, 0)}
COSWARA_STATUS: dict[str, int | None] = {
    **dict.fromkeys(["positive_asymp", "positive_mild", "positive_moderate"], 1),
    **dict.fromkeys(["healthy", "resp_illness_not_identified"], 0),
    **dict.fromkeys(["recovered_full", "no_resp_illness_exposed", "under_validation"]),
}
COUGHVID_STATUS: dict[str, int | None] = {"covid-19": 1, "healthy": 0, "symptomatic": None}


def resolve_labels(
    texts: Sequence[str],
    where: Callable[[int], str],
    positive: Sequence[str] = (),
    negative: Sequence[str] = (),
    words: Mapping[str, int | None] = WORDS,
) -> list[int | None]:
    """Label each text. A blank is unlabelled, and so is a value that is in neither list when both are given."""
    values = [text.strip().casefold() for text in texts]
    counts = Counter(filter(None, values))
    positive, negative = ([word.strip().casefold() for word in side] for side in (positive, negative))
    found = ", ".join(f"'{value}' ({count})" for value, count in counts.most_common(8))
    if positive:
        if counts and not set(positive) & set(counts):
            raise UserError(f"No label is '{positive[0]}'. The labels are {found}. Set data.positive to one of them.")
        rest = [value for value, _ in counts.most_common() if value not in positive]
        words = {**dict.fromkeys(rest if negative else []), **dict.fromkeys(negative or rest[:1], 0)}
        words |= dict.fromkeys(positive, 1)
    for index, value in enumerate(values):
        if value and value not in words:
            remedy = "Mend it, or name both sides with data.positive and data.negative; the rest is then unlabelled."
            if len(counts) <= 2 and not positive:
                remedy = "Say which is positive with data.positive (--positive for score and audit)."
            raise UserError(
                f"{where(index)}: cannot tell if the label '{texts[index]}' is positive or negative. "
                f"The labels are {found}. {remedy}"
            )
    return [words[value] if value else None for value in values]


def column_labels(
    table: Table, column: str, positive: Sequence[str] = (), negative: Sequence[str] = ()
) -> list[int | None]:
    """As `resolve_labels`, and knowing the status words of Coswara and COUGHVID by their columns."""
    texts, words = [row[column] for row in table.rows], dict(WORDS)
    if column == table.find("covid_status"):
        words |= COSWARA_STATUS | {text.casefold(): 1 for text in texts if text.casefold().startswith("positive_")}
    elif column == table.find("status") and table.find("uuid"):
        words |= COUGHVID_STATUS
    return resolve_labels(texts, table.where, positive, negative, words)
