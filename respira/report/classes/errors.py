"""The cases that a model got most wrong: as a table for the study's own eyes, and as pictures for the page."""

import io
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from audio_frontend.settings import SAMPLE_RATE
from downstream.evaluation.evaluate import Evaluation
from downstream.targets.probabilities import with_reference
from manifests.clip import Clip
from manifests.recording import span_name
from manifests.screening import read_clip
from manifests.tables import csv_text
from respira.report import plots
from respira.report.outcome import Outcome
from respira.report.page import address
from respira.report.results import RunResults
from respira.report.section import Section

ERRORS = "audit/errors.csv"
HEADER = ("id", "files", "label", "score", "fold", "called", "correct", "error")
WORST_SHOWN = 3


def files_by_case(clips: Iterable[Clip]) -> dict[str, list[str]]:
    files: dict[str, dict[str, None]] = defaultdict(dict)
    for clip in clips:
        files[clip.case.id][span_name(clip.origin.name, *clip.origin.span)] = None
    return {case: list(names) for case, names in files.items()}


def errors_csv(
    evaluations: Mapping[str | None, Evaluation], outcome: Outcome, files: Mapping[str, Sequence[str]]
) -> str:
    """Every case: the wrong ones first, and then by `error`, which is 1 minus the probability of its own class.

    An evaluation's key stands in the column `fold`, and None leaves each case its own.
    """
    rows = []
    for part, evaluation in evaluations.items():
        cases = evaluation.cases
        errors = 1 - with_reference(evaluation.by_class)[np.arange(len(cases.names)), cases.labels]
        for row, name in enumerate(cases.names):
            label, called = cases.labels[row], evaluation.decisions[row]
            cells = (
                name,
                "; ".join(files.get(name, ())),
                outcome.classes[label],
                f"{evaluation.scores[row]:.6f}",
                cases.folds[row] if part is None else part,
                outcome.classes[called],
                "yes" if label == called else "no",
                f"{errors[row]:.6f}",
            )
            rows.append((bool(label == called), -errors[row], cells))
    return csv_text([HEADER, *(cells for _, _, cells in sorted(rows, key=lambda row: row[:2]))])


def _playable(samples: np.ndarray) -> str:
    import soundfile

    file = io.BytesIO()
    soundfile.write(file, samples.clip(-1, 1), SAMPLE_RATE, "PCM_16", format="WAV")
    return address("audio/wav", file.getvalue())


def worst_errors(evaluation: Evaluation, run: RunResults) -> Section:
    settings, cases, scores = run.recipe.report, evaluation.cases, evaluation.scores
    first = {clip.case.id: clip for clip in reversed(run.clips)}
    drawn, audio = {}, []
    for side, rows, sign in (("positive", cases.labels > 0, 1), ("negative", cases.labels == 0, -1)):
        clips = []
        for row in np.flatnonzero(rows)[np.argsort(sign * scores[rows], kind="stable")[:WORST_SHOWN]]:
            clip = first[cases.names[row]]
            title = f"{run.terms.outcome.classes[cases.labels[row]]}, {clip.sound}, score {scores[row]:.2f}"
            if settings.ids:
                title += f", {clip.case.id}"
            clips.append((title, read_clip(run.data_folder / clip.audio_file(SAMPLE_RATE))))
        if clips:
            drawn[f"errors-{side}"] = plots.spectrograms(clips)
        if settings.audio:
            audio += [(title, _playable(samples)) for title, samples in clips]
    text = (
        f"{ERRORS} lists every case with its files, the worst first. It holds ids, so it is no part of this page. "
        "Drawn here are the positives with the lowest scores and the negatives with the highest, out of fold."
    )
    return Section("Errors to review", text, plots=drawn, audio=audio)
