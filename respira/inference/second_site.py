"""A labelled table under a frozen model: who is new to it, what it answers, and what is left out."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from audio_frontend.audio import Audio
from audio_frontend.channel import describe_channel
from audio_frontend.errors import Rejected, UserError
from audio_frontend.fingerprint import fingerprint
from audio_frontend.profile import Channel
from audio_frontend.sketch import short_digest
from downstream.cases import CaseTable
from downstream.evaluation.audit.findings import Audit
from downstream.evaluation.audit.study import CONTROL_NAMES
from downstream.evaluation.channels import control_inputs
from downstream.evaluation.results import AuditPlan
from manifests.clip import Case, Clip, Origin
from manifests.copies import OPPOSITE_LABELS
from manifests.corpora import conventions_of, detect_corpus, synthetic
from manifests.corpora.marks import IGNORED
from manifests.corpora.reading import Data, Reading
from manifests.corpora.table.people import EACH_FILE
from manifests.marked import Marked
from manifests.merge import Study, applicable, read_study, source_column
from manifests.recording import Recording
from manifests.screening import check_spans
from manifests.tables import Source, source_path
from manifests.values import as_setting, id_key
from respira.bundle.format import Bundle
from respira.bundle.frame_scorer import FrameHead
from respira.bundle.input_checks import UNFAMILIAR
from respira.bundle.scorer import Head
from respira.experiment.migrate import migrate
from respira.experiment.training_data import find_record
from respira.inference.audio_loader import OK, Segment, decode
from respira.inference.events import EventDetector
from respira.inference.inputs import Request, requests_of
from respira.inference.prediction import Plan, Predictor
from respira.inference.settings import InferenceSettings
from respira.recipe.reader import build
from respira.report.outcome import Outcome, outcome_of, terms_of
from respira.tasks import TASKS, for_task, target_of
from respira.tasks.prediction import case_head, frame_head
from respira.tasks.validation import Detections, ScoredCases

log = logging.getLogger("respira")
CLASS_SETTINGS = {"positive", "negative", "classes"}
UNLABELLED = "no label"
SEEN_PERSON = "the model was trained on another recording of this subject"


@dataclass(frozen=True)
class Comparison:
    """One file against the training data. Pretraining may have heard a file that has no label."""

    channel: Channel
    digest: str
    is_seen: bool
    was_pretrained_on: bool


def _read(source: Source, bundle: Bundle, head: Head | FrameHead, settings: InferenceSettings) -> tuple[Data, Study]:
    """A table as the training data was read, where that fits it. The user's settings go first.

    The label's column is always that of the training run, since another would be another outcome.
    """
    kind, given, training = detect_corpus(source), settings.given["data"], bundle.training_data
    if "target" in given and settings.data.target != bundle.task:
        raise UserError(f"The model was trained with data.target={bundle.task}. Remove data.target.")
    data = replace(settings.data, target=bundle.task)
    inherited = applicable(training, source, for_task(Reading(data, settings.limits)))
    inherited |= {"label": training.label} if training.label else {}
    unfit = given | (CLASS_SETTINGS if given & CLASS_SETTINGS else set())
    unfit |= set() if kind in bundle.training.corpora else {"task"}
    inherited = {name: value for name, value in inherited.items() if name not in unfit}
    if not conventions_of([kind], replace(data, **inherited)).classes:
        inherited |= TASKS[bundle.task].validation.label_settings(head, replace(data, **inherited))
    texts = {name: ",".join(map(str, x)) if isinstance(x, tuple) else str(x) for name, x in inherited.items()}
    name, shown = source_path(source).name, " ".join(as_setting(f"data.{key}", text) for key, text in texts.items())
    if shown:
        log.info(f"{name} is read as the training data was: {shown}")
    data = replace(data, **inherited)
    try:
        study = read_study([source], for_task(Reading(data, settings.limits)))
    except UserError as error:
        how = f" It was read as the training data was ({shown}); other settings go first." if shown else ""
        raise UserError(f"{error}{how}") from None
    check_spans(study.recordings, settings.limits)
    if all(recording.label is None for recording in study.recordings):
        raise UserError(f"{name} has no labels. Name their column with --label, or score it with respira predict.")
    return data, study


def _audit_settings(bundle: Bundle, settings: InferenceSettings, columns: set[str]) -> Audit:
    """The user's, and else the training run's, for the `columns` that the table has."""
    training, audit = build(Audit, bundle.settings.get("audit", {}), "audit"), settings.audit
    named = {*map(str.lower, audit.ignore), *map(str.lower, audit.symptoms)}

    def fits(role: str, name: str) -> bool:
        has_other_role = role in ("ignore", "symptoms") and name in named
        return not has_other_role and (name in columns or name.strip("()") in CONTROL_NAMES)

    inherited: dict[str, Any] = {"prevalence": training.prevalence, "tolerance": training.tolerance}
    for role in ("match", "subgroups", "ignore", "symptoms"):
        inherited[role] = tuple(name for name in getattr(training, role) if fits(role, name.lower()))
    audit = replace(audit, **{name: x for name, x in inherited.items() if name not in settings.given["audit"]})
    audit.check(columns)
    return audit


class SecondSite:
    """The `Site` of `validate`. As the model hears it, it counts the recordings that are `seen` or `left_out`.

    `seen` is None for a bundle without its experiment folder. `unfamiliar` is a share of the scored recordings.
    With `own_ids`, a subject's id says nothing of whether the model was trained on that person.
    """

    def __init__(
        self,
        bundle: Bundle,
        head: Head | FrameHead,
        source: Source,
        settings: InferenceSettings,
        sound: str | None,
        own_ids: bool,
    ) -> None:
        self.bundle, self.head, self.settings, self.sound, self.own_ids = bundle, head, settings, sound, own_ids
        self.name, self.allowed = source_path(source).resolve().name, settings.allowed
        if bundle.folder.resolve().name == "model":
            migrate(bundle.folder.resolve().parent)
        self.record = find_record(bundle)
        self.data, study = _read(source, bundle, head, settings)
        self.recordings, self.conventions = study.recordings, conventions_of([detect_corpus(source)], self.data)
        marks = f"{IGNORED}: "
        self.unknown_marks = {x.removeprefix(marks): n for x, n in study.tallies.items() if x.startswith(marks)}
        self.target = target_of(self.data, self.conventions)
        self.audit = _audit_settings(bundle, settings, {name for each in self.recordings for name in each.covariates})
        self.seen = 0 if self.record else None
        self.unfamiliar: float | None = None
        self.left_out: Counter[str] = Counter()
        self.warnings = [synthetic.NOTICE] if bundle.training.synthetic else []
        self.size = ""
        self.files: dict[str, list[str]] = {}

    @property
    def outcome(self) -> Outcome:
        """The model's own names, unless it has none, or the user says what the labels are."""
        of_table, training = outcome_of(self.data, self.conventions), self.bundle.training
        own = Outcome(training.outcome, training.class_names) if training.outcome else Outcome()
        is_renamed = of_table != Outcome() and self.settings.given["data"] & {"label", *CLASS_SETTINGS}
        return of_table if is_renamed or own == Outcome() else own

    def score_cases(self) -> ScoredCases:
        """Each labelled case as `predict` scores it, but that unfamiliar audio is scored too."""
        predictor = Predictor(self.bundle, case_head(self.bundle, self.head), self.settings)
        wanted = self._wanted()
        self.warnings += predictor.check_clinical([recording.covariates for recording in wanted])
        plan = Plan(requests_of(wanted, self.bundle.sounds, self.sound))
        with closing(predictor.segments(plan, self.allowed | {UNFAMILIAR}, self._compare)) as each:
            segments = list(each)
        new = [(wanted[i], segments[i]) for i in self._unseen(wanted, [segment.description for segment in segments])]
        self.left_out.update(segment.status for _, segment in new if segment.status != OK)
        scored = self._without_contradictions([pair for pair in new if pair[1].status == OK])
        comparisons = [segment.description for _, segment in scored]
        self._sum_up([segment.request.sound for _, segment in scored], comparisons, [x.waived for _, x in scored])
        if odd := [x.warning for _, x in scored if x.warning and not x.waived]:
            self.warnings.append(f"{len(odd)} recordings are scored with a warning, such as: {odd[0]}.")

        # The table's own folds say nothing of a frozen model's scores.
        clips = [
            Clip("", segment.request.sound, replace(Case.of(each, each.subject), fold=None), origin=Origin.of(each))
            for each, segment in scored
        ]
        source = source_column([each for each in self.recordings if each.label is not None], self.data)
        cases, by_case = CaseTable.of(clips, source), defaultdict(list)
        for recording, segment in scored:
            by_case[recording.case_id].append(segment)
        answers = [
            predictor.score(x, is_case=len(x) > 1 or bool(x[0].request.case))
            for x in map(by_case.__getitem__, cases.names)
        ]
        scores = np.stack([scores for scores, _ in answers])
        models = predictor.clinical if predictor.combines([recording.covariates for recording, _ in scored]) else {}
        terms = terms_of(self.outcome, cases, has_person_ids=all(each.is_person for each in self.recordings))
        self.size = "" if terms.unit == "recordings" else terms.size(cases)
        self.files = {name: [segment.request.name for segment in of_case] for name, of_case in by_case.items()}
        channels = [each.channel for each in comparisons]
        controls = control_inputs(cases, clips, channels, keep_level=self.bundle.clean.keep_level)
        return ScoredCases(
            cases=cases,
            scores=scores,
            units=[unit for _, unit in answers],
            clinical={name: model(cases.columns, scores) for name, model in models.items()},
            clinical_columns=next((model.names for model in models.values()), []),
            plan=AuditPlan(self.audit, source, controls),
            terms=terms,
        )

    def detect_events(self) -> Detections:
        detector = EventDetector(self.bundle, frame_head(self.bundle, self.head), self.settings)
        wanted, detected, kept, waived = self._wanted(), Detections([], [], []), [], []
        requests = requests_of(wanted, (), None)
        comparisons = [self._compare_file(request) for request in requests]
        new = self._unseen(wanted, comparisons)
        with closing(detector.detect_all([requests[index] for index in new], {UNFAMILIAR})) as detections:
            for index, detection in zip(new, detections, strict=True):
                if isinstance(detection, Rejected):
                    self.left_out[detection.reason] += 1
                    continue
                each = wanted[index]
                detected.recordings.append(
                    Marked(each.case_id, each.name, each.subject, 0, detection.seconds, each.marks)
                )
                detected.tracks.append(detection.tracks)
                detected.events.append(detection.events)
                kept.append(comparisons[index])
                waived.append(detection.waived)
        self._sum_up(self.bundle.sounds * len(kept), kept, waived)
        return detected

    def _wanted(self) -> list[Recording]:
        """The labelled recordings, less those whose subject has the id of someone in the training data."""
        has_ids = self.record and not self.own_ids and self.data.subject != EACH_FILE
        known = {id_key(name.rpartition("/")[2]) for name in self.record.people} if self.record and has_ids else set()
        wanted, seen = [], []
        for recording in self.recordings:
            if reason := recording.refused or (UNLABELLED if recording.label is None else None):
                self.left_out[reason] += 1
            elif recording.is_person and id_key(recording.subject.rpartition("/")[2]) in known:
                seen.append(recording.subject)
            else:
                wanted.append(recording)
        if seen:
            self.seen = len(seen)
            self.warnings.append(
                f"The model was trained on {len(set(seen))} subjects with these ids, such as '{seen[0]}', so their "
                f"{len(seen)} recordings are left out. If this site numbers its own people, add --own-ids."
            )
        return wanted

    def _compare(self, audio: Audio) -> Comparison:
        is_seen = was_pretrained_on = False
        if self.record:
            sketches = self.record.sketches
            is_seen = sketches.has_exact(audio.digest) or sketches.has_copy(fingerprint(audio.samples))
            was_pretrained_on = short_digest(audio.digest) in self.record.unlabelled
        return Comparison(describe_channel(audio), audio.digest, is_seen, was_pretrained_on)

    def _compare_file(self, request: Request) -> Comparison | None:
        """None for a file that is unreadable, or too long to have been a training file."""
        try:
            return self._compare(decode(request, self.settings.limits))
        except Rejected:
            return None

    def _unseen(self, recordings: Sequence[Recording], comparisons: Sequence[Comparison | None]) -> list[int]:
        """The indices of the recordings whose subject has none that the model was trained on."""
        seen = [each.subject for each, found in zip(recordings, comparisons, strict=True) if found and found.is_seen]
        subjects = set(seen)
        new = [index for index, recording in enumerate(recordings) if recording.subject not in subjects]
        if seen:
            self.seen = (self.seen or 0) + len(seen)
            self.left_out[SEEN_PERSON] = len(recordings) - len(seen) - len(new)
            self.warnings.append(
                f"The model was trained on {len(seen)} of these recordings. Their subjects are left out."
            )
        return new

    def _without_contradictions(self, scored: list[tuple[Recording, Segment]]) -> list[tuple[Recording, Segment]]:
        """The same samples under two labels say nothing of a model. Stage 0 sets them aside in a test set too."""
        labels = defaultdict(set)
        for recording, segment in scored:
            labels[segment.description.digest, recording.span].add(recording.label)
        kept = [pair for pair in scored if len(labels[pair[1].description.digest, pair[0].span]) == 1]
        self.left_out[OPPOSITE_LABELS] = len(scored) - len(kept)
        return kept

    def _sum_up(
        self, sounds: Sequence[str], comparisons: Sequence[Comparison | None], waived: Sequence[Sequence[str]]
    ) -> None:
        """Say how the scored recordings compare with the training audio. Raises `UserError` if there are none."""
        if not sounds and self.seen:
            raise UserError(
                f"{' '.join(each for each in self.warnings if 'trained on' in each)} Nobody is left to validate on. "
                "Give recordings of new people. The honest figures for these are out of fold, in the run's report."
            )
        if not sounds:
            reasons = "; ".join(f"{reason}: {count}" for reason, count in (+self.left_out).items())
            raise UserError(f"No recording has both a label and a score ({reasons}). respira predict says why.")
        if any(UNFAMILIAR in limits for limits in self.bundle.limits.values()):
            self.unfamiliar = float(np.mean([UNFAMILIAR in statuses for statuses in waived]))
        if heard := sum(each.was_pretrained_on for each in comparisons if each):
            self.warnings.append(f"Pretraining heard {heard} of the recordings, without their labels. They are kept.")
        profiles = self.bundle.training.profiles
        for sound, profile in profiles.items():
            channels = [each.channel for own, each in zip(sounds, comparisons, strict=True) if each and own == sound]
            if channels and (differences := list(profile.differences(channels))):
                which = f" of {sound}" if len(profiles) > 1 else ""
                self.warnings.append(f"The recordings{which} are unlike the training audio: {'; '.join(differences)}.")
