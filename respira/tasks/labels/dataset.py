"""A data set of several labels, seen as a yes-or-no data set for each."""

from dataclasses import dataclass, replace
from functools import cached_property

from downstream.targets.labels import MultiLabel, OneLabel, clips_for
from manifests.clip import Clip
from manifests.corpora.reading import Conventions
from respira.experiment.dataset import Dataset


def for_one_label(conventions: Conventions) -> Conventions:
    """A corpus's classes and its challenge are those of another task."""
    return replace(conventions, classes=(), sides=(), unscored=(), challenge=None)


@dataclass(frozen=True)
class LabelDataset(Dataset[OneLabel]):
    """The `whole` data set with only the label at `place`. Its folds and its fits are the whole's."""

    whole: Dataset[MultiLabel]
    place: int

    @cached_property
    def clips(self) -> list[Clip]:
        return clips_for(self.whole.target.names[self.place], self.whole.clips)

    @cached_property
    def target(self) -> OneLabel:
        return OneLabel(place=self.place)

    @cached_property
    def conventions(self) -> Conventions:
        return for_one_label(self.whole.conventions)

    @cached_property
    def has_given_folds(self) -> bool:
        return self.whole.has_given_folds


def by_label(dataset: Dataset[MultiLabel]) -> dict[str, LabelDataset]:
    places = enumerate(dataset.target.names)
    return {name: LabelDataset(dataset.folder, dataset.settings, OneLabel, dataset, place) for place, name in places}


def folder_name(dataset: LabelDataset) -> str:
    """A label is the user's text, so only its letters and digits go into a path."""
    name = dataset.whole.target.names[dataset.place]
    return f"{dataset.place + 1}-{''.join(x if x.isalnum() else '_' for x in name[:40])}"
