"""A frozen model's scores for the labelled cases of a table, without those that it was trained on."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from audio_frontend.errors import UserError
from audio_frontend.profile import Channel
from downstream.cases import CaseTable
from downstream.evaluation.channels import control_inputs
from manifests.clip import Case, Clip, Origin
from manifests.copies import OPPOSITE_LABELS
from manifests.corpora import synthetic
from manifests.recording import Recording
from respira.bundle.format import COMBINED
from respira.bundle.training import TrainingData
from respira.inference.audio_loader import OK
from respira.inference.batches import Output
from respira.inference.clinical import can_apply, column_warnings
from respira.inference.inputs import requests_of
from respira.inference.labelled_table import LabelledTable
from respira.inference.prediction import Predictor
from respira.inference.seen import CANNOT_TELL, Comparison, compare, unlike_training

UNLABELLED = "no label"
SEEN_PERSON = "the model was trained on another recording of this subject"


@dataclass(frozen=True)
class ScoredTable:
    """The `cases` that are new to a model, with their (cases, outputs) `scores`, and those of its `clinical` models.

    `channels` feed the audit's controls. `seen` and `left_out` count recordings; `seen` is None if it cannot be known.
    """

    cases: CaseTable
    scores: np.ndarray
    clinical: dict[str, np.ndarray]
    channels: dict[str, np.ndarray]
    files: dict[str, list[str]]
    sounds: dict[str, set[str]]
    seen: int | None
    left_out: dict[str, int]
    warnings: list[str]


@dataclass(frozen=True)
class _Scored:
    recording: Recording
    output: Output

    @property
    def comparison(self) -> Comparison:
        return self.output.segment.description

    @property
    def clip(self) -> Clip:
        """Without the table's own folds, which say nothing of a frozen model's scores."""
        case = replace(Case.of(self.recording, group=self.recording.subject), fold=None)
        return Clip("", self.output.request.sound, case, origin=Origin.of(self.recording))


def score_table(
    predictor: Predictor, table: LabelledTable, training: TrainingData | None, sound: str | None
) -> ScoredTable:
    """Score each labelled case as `predict` does, and leave out the subjects that the model was trained on."""
    left_out: Counter[str] = Counter()
    scored = _score(predictor, table.recordings, training, sound, left_out)
    seen = [each for each in scored if each.comparison.is_seen]
    seen_subjects = {each.recording.subject for each in seen}
    unseen = [each for each in scored if each.recording.subject not in seen_subjects]
    new = _without_contradictions(unseen)
    left_out[SEEN_PERSON] = len(scored) - len(seen) - len(unseen)
    left_out[OPPOSITE_LABELS] = len(unseen) - len(new)
    if not new:
        raise UserError(nothing_left(len(seen), +left_out))

    by_case = defaultdict(list)
    for each in new:
        by_case[each.recording.case_id].append(each)
    clips = [each.clip for each in new]
    cases = CaseTable.of(clips, table.source)
    scores = np.stack([predictor.case_scores([each.output for each in by_case[name]]) for name in cases.names])
    rows = [by_case[name][0].recording.covariates for name in cases.names]
    models = predictor.clinical
    warnings = _warnings(predictor, training, new, len(seen))
    if models:
        warnings += column_warnings(models[COMBINED], rows)
    return ScoredTable(
        cases=cases,
        scores=scores,
        clinical={name: model(cases.columns, scores) for name, model in models.items() if can_apply(model, rows)},
        channels=control_inputs(cases, clips, [each.comparison.channel for each in new]),
        files={name: [each.recording.name for each in of_case] for name, of_case in by_case.items()},
        sounds={name: {each.output.request.sound for each in of_case} for name, of_case in by_case.items()},
        seen=len(seen) if training else None,
        left_out=dict(+left_out),
        warnings=warnings,
    )


def _score(
    predictor: Predictor,
    recordings: Sequence[Recording],
    training: TrainingData | None,
    sound: str | None,
    left_out: Counter[str],
) -> list[_Scored]:
    """The recordings that have a label and a score. The others are added to `left_out`."""
    wanted = []
    for recording in recordings:
        if reason := recording.refused or (UNLABELLED if recording.label is None else None):
            left_out[reason] += 1
        else:
            wanted.append(recording)
    plan = predictor.plan_of(requests_of(wanted, predictor.bundle.sounds, sound))
    scored = []
    with closing(predictor.outputs(plan, partial(compare, training))) as outputs:
        for recording, output in zip(wanted, outputs, strict=True):
            if output.segment.status == OK:
                scored.append(_Scored(recording, output))
            else:
                left_out[output.segment.status] += 1
    return scored


def _without_contradictions(scored: Sequence[_Scored]) -> list[_Scored]:
    """The same samples under two labels say nothing of a model. Stage 0 sets them aside in a test set too."""
    labels = defaultdict(set)
    for each in scored:
        labels[each.comparison.digest, each.recording.span].add(each.recording.label)
    return [each for each in scored if len(labels[each.comparison.digest, each.recording.span]) == 1]


def nothing_left(seen: int, left_out: Mapping[str, int]) -> str:
    if seen:
        return (
            f"The model was trained on {seen} of these recordings, and no other subject is left to validate on. "
            "Give recordings of new people. The honest figures for these are out of fold, in the run's report."
        )
    reasons = "; ".join(f"{reason}: {count}" for reason, count in left_out.items())
    return f"No recording has both a label and a score ({reasons}). respira predict gives the cause for each."


def _warnings(predictor: Predictor, training: TrainingData | None, new: Sequence[_Scored], seen: int) -> list[str]:
    bundle = predictor.bundle
    warnings = [synthetic.NOTICE] if bundle.synthetic else []
    if seen:
        warnings.append(f"The model was trained on {seen} of the recordings. Their subjects are left out.")
    if heard := sum(each.comparison.was_pretrained_on for each in new):
        warnings.append(f"Pretraining heard {heard} of the recordings, without their labels. They are kept.")
    if doubted := [each.output.segment.warning for each in new if each.output.segment.warning]:
        warnings.append(f"{len(doubted)} recordings are scored with a warning, such as: {doubted[0]}.")
    channels: dict[str, list[Channel]] = defaultdict(list)
    for each in new:
        channels[each.output.request.sound].append(each.comparison.channel)
    if lacking := sorted(set(bundle.sounds) - channels.keys()):
        warnings.append(f"The threshold was fixed with recordings of {', '.join(lacking)}, and here there are none.")
    return warnings + (unlike_training(training, channels) if training else [CANNOT_TELL])
