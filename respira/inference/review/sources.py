"""The cases that a review chooses from: an experiment's out of fold, or new audio as the bundle hears it."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from audio_frontend.errors import Rejected, UserError
from manifests.corpora.reading import UNNAMED_SOUND, Data
from manifests.corpora.table.columns import LABEL_BEFORE, OWN_COLUMNS, REJECTED
from manifests.own_form import own_rows, own_settings
from manifests.recording import Recording, file_ids
from manifests.tables import read_table, source_path
from manifests.values import parse_number
from respira.bundle.format import Bundle
from respira.bundle.input_checks import refuse_unless
from respira.engine.jobs import progress
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.marker import read_marker
from respira.experiment.migrate import migrate
from respira.experiment.request import resolve
from respira.experiment.training_data import find_record
from respira.inference.audio_loader import decode
from respira.inference.inputs import Request, listed_recordings, requests_for, requests_of
from respira.inference.second_site import SecondSite
from respira.inference.settings import InferenceSettings
from respira.inference.threads import MAX_DEFAULT_JOBS, cores, in_order
from respira.report.outcome import Outcome, named_outcome
from respira.report.review import Review
from respira.tasks import TASKS
from respira.tasks.review import Answer, Reviewer

Item = TypeVar("Item")


@dataclass
class Case:
    """A case with the model's `answer`, by the models of `fold`. `refused` has why a recording has no part in that."""

    recordings: list[Recording] = field(default_factory=list)
    requests: list[Request] = field(default_factory=list)
    fold: int | None = None
    answer: Answer | None = None
    refused: dict[Request, Rejected] = field(default_factory=dict)


Source = tuple[Reviewer, list[Case], Review]
"""All the cases, and a review that has none of them yet."""


def with_progress(
    description: str, work: Callable[[Item], Any], items: Sequence[Item], settings: InferenceSettings
) -> Iterator[Any]:
    """`map`, side by side on a CPU."""
    jobs = settings.jobs or min(cores(), MAX_DEFAULT_JOBS) if settings.compute.device.type == "cpu" else 1
    with progress(description, len(items)) as bar:
        for result in in_order(work, items, jobs, torch_threads=max(1, cores() // jobs)):
            bar.update()
            yield result


def of_experiment(bundle: Bundle, head: Any, settings: InferenceSettings) -> Source:
    folder, task = bundle.folder.resolve().parent, TASKS[bundle.task]
    if not read_marker(folder):
        raise UserError(f"{bundle.folder} is a model without its experiment, so it has no cases. Give it audio too.")
    migrate(folder)
    run = resolve(None, [], folder, [])
    dataset = Dataset(Folder(folder), run.recipe.data, task.target)
    outcome = named_outcome(run.recipe.data, dataset.conventions, run.recipe.report.names)
    reviewer = task.review.REVIEWER(bundle, head, outcome, settings.compute)
    recordings = list({(x.origin, x.sound, x.case.id): x.as_recording() for x in dataset.clips}.values())
    by_id = _cases(recordings, requests_of(recordings, bundle.sounds, None))
    answers = reviewer.out_of_fold(dataset, run.recipe)
    cases = [replace(by_id[name], fold=by_id[name].recordings[0].fold, answer=answer) for name, answer in answers]
    notes = ["Each case is scored and explained by the model that never heard it."]
    table = _table(recordings, head.classes, dataset.conventions.ignore, run.data, notes)
    again = ["--config", run.config, *own_settings(run.overrides, run.recipe.data, dataset.conventions.classes)]
    return reviewer, cases, Review(folder.name, notes, table, again)


def of_audio(bundle: Bundle, head: Any, audio: Any, sound: str | None, settings: InferenceSettings) -> Source:
    task, path, notes = TASKS[bundle.task], source_path(audio), []
    outcome = Outcome(bundle.training.outcome, bundle.training.class_names) if bundle.training.outcome else Outcome()
    try:
        site = SecondSite(bundle, head, audio, settings, sound, own_ids=True)
        task.validation.check(head, site)
        recordings, outcome = site.recordings, site.outcome
    except UserError as error:
        if settings.given["data"] & {"label", "positive", "classes", "annotations"}:
            raise
        listed = listed_recordings(audio, settings.reading, bundle.clean.windows, bundle.training_data)
        notes += [f"No labels were read: {error}"] if listed else []
        if listed and bundle.clean.windows:  # such a model hears whole files
            listed = list({x.name: replace(x, case=x.name, start=None, end=None) for x in listed}.values())
        recordings = [replace(x, label=None, marks=None) for x in listed or _plain_files(path, bundle, sound, settings)]
    reviewer = task.review.REVIEWER(bundle, head, outcome, settings.compute)
    cases = list(_cases(recordings, requests_of(recordings, bundle.sounds, sound)).values())
    record, digests = find_record(bundle), set()

    def score(case: Case) -> None:
        heard = []
        for request in case.requests:
            try:
                if request.sound not in bundle.sounds:
                    raise Rejected("the model lacks this sound", f"it knows only {', '.join(bundle.sounds)}")
                audio = decode(request, settings.limits, bundle.rates)
                digests.add(audio.digest)
                scores, faults = reviewer.hear(request.sound, audio, request.span, None, is_guess=request.is_guess)
                refuse_unless(settings.allowed, faults())
                heard.append((request.sound, scores))
            except Rejected as rejected:
                case.refused[request] = rejected.with_traceback(None)
        case.answer = reviewer.answer(heard, is_case=case.requests[0].case is not None) if heard else None

    list(with_progress("scoring", score, cases, settings))
    if record and (seen := sum(map(record.sketches.has_exact, digests))):
        notes.append(f"The model was trained on {seen} of these files. Leave out the audio to review them out of fold.")
    table = _table(recordings, head.classes, (), [path], notes)
    again = own_settings([], Data(target=bundle.task), head.classes)
    return reviewer, cases, Review(path.resolve().name, notes, table, again)


def _plain_files(path: Path, bundle: Bundle, sound: str | None, settings: InferenceSettings) -> list[Recording]:
    requests = requests_for(path.absolute(), settings.reading, bundle.sounds, sound=sound)
    ids = file_ids([request.name for request in requests])
    return [Recording(ids[x.name], UNNAMED_SOUND if x.is_guess else x.sound, x.name, is_person=False) for x in requests]


def _cases(recordings: Sequence[Recording], requests: Sequence[Request]) -> dict[str, Case]:
    cases: dict[str, Case] = defaultdict(Case)
    for recording, request in zip(recordings, requests, strict=True):
        if not recording.refused:
            cases[recording.case_id].recordings.append(recording)
            cases[recording.case_id].requests.append(request)
    return cases


def _table(
    recordings: Sequence[Recording],
    classes: Sequence[str],
    ignore: Sequence[str],
    data: Sequence[Path],
    notes: list[str],
) -> list[dict[str, str]]:
    """Where the `data` came from an earlier review, its corrections are carried on, so that a report counts all."""
    try:
        rows = own_rows(recordings, classes, ignore)
    except UserError as error:
        notes.append(f"Corrections cannot be saved. {error}")
        return []
    by_place = {_place(row): row for row in rows}
    for path in (path for path in data if path.suffix == ".csv" and path.is_file()):
        with contextlib.suppress(UserError):  # another table has no corrections
            for row in read_table(path, [(name,) for name in OWN_COLUMNS if name != "label"]).rows:
                if own := by_place.get(_place(row)):
                    own.update({name: cell for name, cell in row.items() if name.startswith(LABEL_BEFORE)})
                elif row.get(REJECTED):
                    rows.append(row)
    return rows


def _place(row: dict[str, str]) -> tuple[Any, ...]:
    return row["path"], parse_number(row["start"]), parse_number(row["end"])
