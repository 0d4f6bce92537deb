"""The target `labels`: several yes-or-no labels on one case, such as crackles and wheezes in one breath."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from audio_frontend.errors import UserError, suggest
from downstream.cases import UNLABELLED, CaseTable, label_array
from downstream.targets.base import LabelArray, LabelType
from downstream.targets.classes import Classes
from manifests.clip import Clip
from manifests.corpora.reading import Conventions, Data, LabelCells, Reading
from manifests.counts import Counts
from manifests.labels import WORDS, label_key, resolve_labels
from manifests.recording import Label
from manifests.values import as_setting, is_missing

if TYPE_CHECKING:
    from manifests.copies import Screened

SEPARATORS = re.compile(r"[,;|+]")
NO_LABEL = ("normal", "none", "healthy", "no finding", "no findings", "negative", "-")
"""In a cell that lists labels, these say that there is none."""
MIN_PEOPLE = 2


def value_of(label: Any, name: str) -> int | None:
    """1, 0, or None where that label of the case is unknown."""
    return dict(label).get(name) if isinstance(label, tuple) else None


@dataclass(frozen=True)
class OneLabel(Classes):
    """The label at `place` among a fit's outputs, as a yes-or-no target of its own."""

    place: int = 0

    @property
    def columns(self) -> slice:
        return slice(self.place, self.place + 1)


@dataclass(frozen=True)
class MultiLabel(LabelType):
    """Labels that may occur together. A case holds the name and the 0 or 1 of each one that is known for it.

    Each of `names` is learnt as a yes-or-no label, from the cases where it is known (binary relevance).
    """

    kind = "labels"

    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Data, conventions: Conventions) -> Self:
        return cls()

    def for_clips(self, clips: Sequence[Clip]) -> Self:
        return replace(self, names=names_in(clip.case.label for clip in clips if clip.case.fold is not None))

    @property
    def outputs(self) -> int:
        return len(self.classes)

    @property
    def classes(self) -> tuple[str, ...]:
        return self.names or ("label",)

    @property
    def learnt_as(self) -> LabelType:
        return Classes()

    @property
    def description(self) -> str:
        return "is several yes-or-no labels"

    @staticmethod
    def parse(cells: LabelCells, reading: Reading) -> Sequence[Label | None]:
        is_listing = len(cells.columns) == 1 and not reading.data.positive and not _is_yes_or_no(cells.texts)
        columns = _listed(cells, reading.data) if is_listing else _in_columns(cells, reading.data)
        if len(columns) > reading.limits.classes:
            raise UserError(
                f"There are {len(columns)} labels, over {reading.limits.classes}. "
                "Choose some with data.classes, or raise limits.classes."
            )
        reading.note("labels", ", ".join(sorted(columns)), "listed in the cells" if is_listing else "a column for each")
        rows = zip(*columns.values(), strict=True)
        known = (sorted(pair for pair in zip(columns, row, strict=True) if pair[1] is not None) for row in rows)
        return [tuple(pairs) or None for pairs in known]  # type: ignore[arg-type]

    def count_labels(self, counts: Counts, screened: "Screened") -> Counts:
        labels = [label for label in {clip.case.id: clip.case.label for clip in screened.clips}.values() if label]
        values = {name: [value_of(label, name) for label in labels] for name in names_in(labels)}
        positive = sum(1 in of_case for of_case in zip(*values.values(), strict=True))
        said = (f"{x.count(1)} of {len(x) - x.count(None)} have {name}" for name, x in values.items())
        return replace(
            counts,
            positive=positive,
            negative=len(labels) - positive,
            classes={name: of_label.count(1) for name, of_label in values.items()},
            labels=", ".join(said) or "none with a label",
        )

    def example_labels(self) -> list[Label]:
        return [tuple((name, number % 2) for name in self.classes) for number in range(8)]

    def strata(self, labels: LabelArray) -> list[int]:
        """One for each combination, ordered by the rarest label, then by the next, and so on.

        Folds are dealt in that order, so each rare label is one run of cards. It is the order of the strata as text.
        """
        values = {name: [value_of(label, name) for label in labels] for name in names_in(labels)}
        by_rarity = sorted(values.values(), key=lambda of_label: min(of_label.count(0), of_label.count(1)))
        combinations = [str(of_case) for of_case in zip(*by_rarity, strict=True)]
        return (np.unique(combinations, return_inverse=True)[1] + 10 ** len(str(len(labels)))).tolist()

    def can_learn(self, labels: LabelArray) -> bool:
        return all({0, 1} <= {value_of(label, name) for label in labels} for name in self.classes)

    def check_folds(self, clips: Sequence[Clip], data: Data) -> None:
        """Every model must meet both sides of each label, for each sound."""
        labelled = [clip for clip in clips if clip.case.fold is not None]
        for name in self.names:
            others = as_setting("data.classes", ",".join(other for other in self.names if other != name))
            leave_out = f", or leave it out with {others}" if len(self.names) > 1 else ""
            for sound in sorted({clip.sound for clip in clips if clip.case.is_scored}):
                cases = [clip.case for clip in labelled if clip.sound == sound]
                folds = Counter(value for value, _ in {(value_of(case.label, name), case.fold) for case in cases})
                people = Counter(value for value, _ in {(value_of(case.label, name), case.group) for case in cases})
                if min(folds[0], folds[1]) < MIN_PEOPLE:
                    raise UserError(
                        f"Of the subjects with '{sound}', {people[1]} have the label '{name}' and {people[0]} do not. "
                        f"Training needs both in {MIN_PEOPLE} folds. Add subjects{leave_out}."
                    )

    def stored(self) -> dict[str, Any]:
        return {"target": self.kind, "names": list(self.classes)}


def names_in(labels: Iterable[Any]) -> tuple[str, ...]:
    return tuple(sorted({name for label in labels if isinstance(label, tuple) for name, _ in label}))


def clips_for(name: str, clips: Iterable[Clip]) -> list[Clip]:
    """With that one label. A case where it is unknown is unlabelled, and so in no fold."""
    valued = ((clip, value_of(clip.case.label, name)) for clip in clips)
    return [clip.with_case(label=value, fold=None if value is None else clip.case.fold) for clip, value in valued]


def cases_for(name: str, cases: CaseTable) -> CaseTable:
    values = [None if label == UNLABELLED else value_of(label, name) for label in cases.labels]
    return replace(cases, labels=label_array(values))


def _is_yes_or_no(texts: Sequence[str]) -> bool:
    return all(is_missing(text) or label_key(text) in WORDS for text in texts)


def _chosen(names: Iterable[str], data: Data) -> list[str]:
    known = sorted(names)
    for name in map(label_key, data.classes):
        if name not in known:
            raise UserError(f"data.classes: there is no label '{name}'. {suggest(name, known)}")
    return list(map(label_key, data.classes)) or known


def _in_columns(cells: LabelCells, data: Data) -> dict[str, Sequence[int | None]]:
    """All columns are read as one, so that a word means the same in each, even where one has no positive."""
    by_name = {label_key(name): texts for name, texts in cells.columns.items()}
    names, rows = _chosen(by_name, data), len(next(iter(by_name.values())))

    def where(index: int) -> str:
        return f"{cells.where(index % rows)}, column '{names[index // rows]}'"

    values = resolve_labels([text for name in names for text in by_name[name]], where, data.positive, data.negative)
    return {name: values[place * rows : (place + 1) * rows] for place, name in enumerate(names)}


def _listed(cells: LabelCells, data: Data) -> dict[str, Sequence[int | None]]:
    """A cell such as `crackle, wheeze` or `['wheeze']` says 0 of every other label. A blank one says nothing."""
    none = {"", *map(label_key, data.negative or NO_LABEL)}
    listed = [
        None if is_missing(text) else {label_key(x.strip(" []'\"")) for x in SEPARATORS.split(text)} - none
        for text in cells.texts
    ]
    seen = set().union(*filter(None, listed))
    names = list(map(label_key, data.classes)) or sorted(seen)
    if not seen.intersection(names):
        found = f"It lists {', '.join(sorted(seen)[:8])}" if seen else "It lists none"
        raise UserError(f"No cell of '{next(iter(cells.columns))}' has a label to learn. {found}. Set data.label.")
    return {name: [None if of_row is None else int(name in of_row) for of_row in listed] for name in names}
