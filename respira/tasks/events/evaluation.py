"""Stage 5 for events: the figures out of fold, of each system and each fold, and of a marked test set."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import compress

from downstream.evaluation.events import EventEvaluation, Matches, evaluate_events, match_all
from downstream.events.decoding import Decoder
from respira.report.content import ReportContent
from respira.report.outcome import Terms
from respira.report.section import Section
from respira.tasks.evaluation import Refit, Run, RunResults
from respira.tasks.events.fusion import Detections, combine
from respira.tasks.events.report import match_table

UNCHECKED = "Unchecked: nothing says who is who, so recordings of one person may be in several folds, and"
REMEDY = "Give the column of people as data.subject, or data.subject=file if each file is another person."


def refits(run: Run) -> list[Refit]:
    return []


def _select(detections: Detections, is_kept: Sequence[bool]) -> Detections:
    return Detections(**{name: list(compress(values, is_kept)) for name, values in vars(detections).items()})


def evaluate_run(run: Run) -> RunResults[EventEvaluation]:
    recipe, fused = run.recipe, combine(run.dataset, run.recipe, run.folder)

    def evaluate(detections: Detections) -> EventEvaluation:
        return evaluate_events(detections.recordings, detections.events, detections.tracks, fused.postprocessor)

    def matches(detections: Detections) -> Matches:
        return match_all(detections.recordings, detections.events, recipe.collars)

    systems = {}
    for name in recipe.systems:
        alone = fused if recipe.members == [name] else combine(run.dataset, recipe, run.folder, [name])
        systems[name] = matches(alone.valid)
    folds = [recording.fold for recording in fused.valid.recordings]
    by_fold = [
        replace(matches(_select(fused.valid, [x == fold for x in folds])), fold=fold) for fold in sorted({*folds})
    ]
    valid = EventEvaluation(replace(evaluate(fused.valid).final, folds=by_fold), systems)
    marked = _select(fused.test, [recording.marks is not None for recording in fused.test.recordings])
    test = evaluate(marked) if marked.recordings else None
    decoders = {label: asdict(decoder) for label, decoder in fused.postprocessor.decoders.items()}
    return RunResults(valid, test, fused.pooling, {"decoders": decoders})


def describe_run(run: Run, results: RunResults[EventEvaluation], terms: Terms, content: ReportContent) -> ReportContent:
    valid = results.valid
    systems = dict(valid.systems) | ({"ensemble": valid.final.matches} if len(run.recipe.members) > 1 else {})
    tables = {
        "systems": match_table("Each system, out of fold", "system", systems, emphasised="ensemble"),
        "folds": match_table("Each fold", "fold", {str(each.fold): each for each in valid.final.folds}),
    }
    text = f"Each system gives a probability every {run.recipe.train.frame_ms} ms, and the ensemble is their mean."
    decoders = results.model["decoders"].items()
    rules = [f"The model takes as '{label}' the {Decoder(**rule)}." for label, rule in decoders]
    section = Section("Systems and folds", text, tables, notes=rules)
    content = replace(content, title=run.recipe.report.names.get("outcome", content.title))
    if not run.dataset.summary.counts.people_known:
        verdict = f"{UNCHECKED} the event F1 of {content.opening.figures['event F1']} may come from recognising them."
        opening = replace(content.opening, word="unchecked", verdict=verdict, further=[REMEDY])
        content = replace(content, opening=opening, findings=[verdict, REMEDY, *content.findings[1:]])
    return content + ReportContent(findings=rules, sections=[section], printed=[tables["systems"]] * (len(systems) > 1))
