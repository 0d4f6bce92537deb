"""Read new labelled data so that its labels mean what a model's did."""

import logging
from collections.abc import Sequence, Set
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from downstream.targets import LabelType
from manifests.corpora import conventions_of, detect_corpus
from manifests.corpora.reading import ROW, Conventions, Data, Reading
from manifests.labels import label_key
from manifests.merge import read_corpora, source_column
from manifests.recording import Recording
from manifests.screening import check_spans
from manifests.values import as_setting
from respira.bundle.training import Labelling
from respira.inference.settings import InferenceSettings
from respira.tasks import for_task, target_of

log = logging.getLogger("respira")
CLASS_SETTINGS = ("positive", "negative", "classes")


@dataclass(frozen=True)
class LabelledTable:
    """`source` is the column that says where a recording came from, if it has one."""

    recordings: list[Recording]
    data: Data
    conventions: Conventions
    source: str | None

    @property
    def has_person_ids(self) -> bool:
        return all(recording.is_person for recording in self.recordings)


def read_labelled(
    path: Path, target: LabelType, labelling: Labelling, settings: InferenceSettings, given: Set[str]
) -> LabelledTable:
    """`given` names the `data.*` settings that the user gave. They go before those of the model's `labelling`."""
    kind = detect_corpus(path)
    inherited = _inherited(labelling, kind, given)
    if "target" in given and settings.data.target != target.kind:
        raise UserError(f"The model's label {target.description}. Remove data.target={settings.data.target}.")
    data = replace(settings.data, target=target.kind, **inherited)
    names_classes = data.positive or data.classes or (target.scores_cases and data.negative)
    if target.classes and not (conventions_of([kind], data).classes or names_classes):
        inherited["classes"] = target.classes
        data = replace(data, classes=target.classes)
    shown = " ".join(as_setting(f"data.{name}", _as_text(value)) for name, value in inherited.items())
    if shown:
        log.info(f"{path.name} is read as the training data was: {shown}")
    try:
        recordings = read_corpora([path], for_task(Reading(data, settings.limits)))
    except UserError as error:
        if not shown:
            raise
        raise UserError(f"{error} It was read as the training data was ({shown}); other settings go first.") from None
    check_spans(recordings, settings.limits)
    if all(recording.label is None for recording in recordings):
        raise UserError(f"{path} has no labels. Name their column with --label, or score it with respira predict.")
    conventions = conventions_of([kind], data)
    _check_target(path, target_of(data, conventions), target)
    labelled = [recording for recording in recordings if recording.label is not None]
    return LabelledTable(recordings, data, conventions, source_column(labelled, data))


def _inherited(labelling: Labelling, kind: str, given: Set[str]) -> dict[str, Any]:
    """A task means something only in its own corpus, and `data.case` only as `row`."""
    names = ["label"]
    if given.isdisjoint(CLASS_SETTINGS):
        names += CLASS_SETTINGS
    if kind in labelling.corpora:
        names.append("task")
    if kind == "table" and labelling.case == ROW:
        names.append("case")
    stored = asdict(labelling)
    return {name: stored[name] for name in names if stored[name] and name not in given}


def _as_text(value: str | Sequence[str]) -> str:
    return value if isinstance(value, str) else ",".join(value)


def _check_target(path: Path, found: LabelType, wanted: LabelType) -> None:
    """Classes may have other names than the model's, and then go by their order."""
    theirs, ours = ([label_key(name) for name in target.classes] for target in (found, wanted))
    if not wanted.scores_cases and len(ours) > 1 and set(found.classes) != set(wanted.classes):
        raise UserError(f"The model's events are {', '.join(wanted.classes)}. Mark those in {path}, by those names.")
    is_reordered = wanted.scores_cases and any(
        name in ours and ours.index(name) != place for place, name in enumerate(theirs)
    )
    if (found.kind, found.outputs) == (wanted.kind, wanted.outputs) and not is_reordered:
        return
    remedy = "Give the data.* settings that the model was trained with"
    if wanted.classes:
        remedy += f", or data.classes in the model's order: {', '.join(wanted.classes)}"
    problem = "are in another order" if is_reordered else "have other classes"
    raise UserError(f"The labels of {path} {problem} than the model's. {remedy}.")
