"""Which of Praat's tiers or Raven's columns hold the labels."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path

from audio_frontend.errors import UserError, suggest
from manifests.annotations.mark import Track
from manifests.labels import label_key
from manifests.tables.cells import column_key
from manifests.values import as_setting

USUAL = ("label", "annotation")


def choose_headings(
    tracks: Iterable[Track], source: Path, wanted: str | None, expected: Collection[str]
) -> tuple[list[str], str]:
    """The keys of the headings to read, and why. `wanted` is `data.label`, and `expected` the labels that are named."""
    labels: dict[str, set[str]] = defaultdict(set)
    names = {}
    for track in tracks:
        if key := column_key(track.heading):
            names[key] = track.heading
            for mark in track.marks:
                if mark.label and mark.end > mark.start:
                    labels[key].add(label_key(mark.label))
    if wanted:
        return _named(wanted, names, source), "data.label"
    if len(labels) < 2:
        return list(labels or names), "no other has labels"
    if all(found == {label_key(names[key])} for key, found in labels.items()):
        return list(labels), "one for each class"
    telling = [key for key, found in labels.items() if found & set(map(label_key, expected))]
    if len(telling) == 1 and len(labels[telling[0]]) > 1:
        return telling, "no other has the labels that are named"
    if usual := [key for key in USUAL if key in labels]:
        return usual[:1], "by its name"
    first, *others = (names[key] for key in dict.fromkeys([*telling, *labels]))
    raise UserError(
        f"{source}: several tiers or columns have labels. Choose with {as_setting('data.label', first)} "
        f"(or {', '.join(others[:6])}), or name several with commas between them."
    )


def _named(wanted: str, names: dict[str, str], source: Path) -> list[str]:
    if not names:
        raise UserError(f"data.label: the label files in {source} have no tiers or columns to choose from. Remove it.")
    parts = [wanted] if column_key(wanted) in names else wanted.split(",")
    for part in parts:
        if column_key(part) not in names:
            raise UserError(f"data.label: {source} has no tier or column '{part}'. {suggest(part, names.values())}")
    return [column_key(part) for part in parts]
