"""The figures of a run with the target `events`, and their JSON."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from downstream.evaluation.events import CountAgreement, EventEvaluation, Matches, OnMarks
from downstream.evaluation.intervals import written_values
from downstream.evaluation.metrics import TOO_FEW
from downstream.events.finder import Finder

Json = dict[str, Any]


@dataclass(frozen=True)
class EventResults:
    """`valid` is out of fold, and so are the figures of each of the `systems` alone and of each of the `folds`."""

    finder: Finder
    valid: EventEvaluation
    test: EventEvaluation | None
    systems: Mapping[str, Matches]
    folds: Mapping[int, Matches]


def written_matches(matches: Matches) -> Json:
    rates = written_values(
        f1=matches.f1,
        precision=matches.precision,
        recall=matches.recall,
        false_alarms_per_hour=matches.false_alarms_per_hour,
    )
    return rates | asdict(matches.counts) | {"false_alarms": matches.counts.false_alarms}


def _on_marks(on_marks: OnMarks) -> Json:
    flagged = written_values(events_flagged=on_marks.events_flagged, background_flagged=on_marks.background_flagged)
    return written_matches(on_marks.matches) | flagged


def _agreement(agreement: CountAgreement) -> Json:
    return {
        "bias": agreement.bias,
        "limits": list(agreement.limits),
        "mean_absolute_error": agreement.mean_absolute_error,
        "concordance": TOO_FEW if agreement.concordance is None else agreement.concordance,
        "eventless": agreement.eventless,
        **written_values(clear=agreement.clear),
    }


def written_events(evaluation: EventEvaluation) -> Json:
    """What `final` holds in results.json, and what `validate --json` prints."""
    plain = {"chance_f1": evaluation.chance_f1, "frame_auc": evaluation.frame_auc}
    return {
        **written_matches(evaluation.matches),
        **{name: TOO_FEW if value is None else value for name, value in plain.items()},
        "collars": asdict(evaluation.collars),
        "recordings": evaluation.recordings,
        "subjects": evaluation.people,
        "hours": evaluation.hours,
        "by_class": {label: written_matches(matches) for label, matches in evaluation.by_class.items()},
        "count_agreement": _agreement(evaluation.agreement),
        **({"on_marks": _on_marks(evaluation.on_marks)} if evaluation.on_marks else {}),
    }


def written_results(results: EventResults) -> Json:
    folds = [{"fold": fold, **written_matches(matches)} for fold, matches in results.folds.items()]
    return {
        "target": "events",
        "final": written_events(results.valid) | {"folds": folds},
        "systems": {name: written_matches(matches) for name, matches in results.systems.items()},
        "decoders": {label: asdict(decoder) for label, decoder in results.finder.decoders.items()},
        **({"test": {"final": written_events(results.test)}} if results.test else {}),
    }
