"""Every check that needs only scores, labels and a table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from audio_frontend.errors import UserError, suggest
from audio_frontend.settings import Range
from downstream.evaluation.audit import matching, shortcuts
from downstream.evaluation.audit.study import Roles, Study
from downstream.evaluation.audit.verdict import written_verdict
from downstream.evaluation.intervals import auc_with_interval, written
from downstream.evaluation.operating_point import in_use, sensitivity_at_95
from downstream.ranking import MIN_CASES
from manifests.corpora.reading import Conventions
from manifests.merge import SOURCE_COLUMNS
from manifests.values import is_missing

FORMAT_VERSION = 1
DEMOGRAPHICS = ("age", "gender", "sex")


@dataclass(frozen=True)
class Audit:
    """The `audit` section of a recipe. Without `match`, the source, age and sex are matched where they are known."""

    match: tuple[str, ...] = ()
    subgroups: tuple[str, ...] = ()
    prevalence: Annotated[float, Range(1e-6, 1 - 1e-6)] | None = None
    shift: bool = True
    date: str | None = None
    shuffle: bool = False
    ignore: tuple[str, ...] = ()
    symptoms: tuple[str, ...] = ()

    def roles(self, corpus: Conventions) -> Roles:
        return Roles(self.ignore, self.symptoms).over(Roles(corpus.ignore, corpus.symptoms))

    def check(self, columns: Collection[str]) -> None:
        for name in filter(None, (*self.match, *self.subgroups, self.date, *self.ignore, *self.symptoms)):
            if name.lower() not in columns:
                remedy = suggest(name.lower(), columns) if columns else "Add it to the table."
                raise UserError(f"There is no covariate '{name}' to audit by. {remedy}")
        if both := set(map(str.lower, self.ignore)) & set(map(str.lower, self.symptoms)):
            raise UserError(f"'{min(both)}' is both to be ignored and a symptom. Name it in one of the two.")


def _symptoms(scores: np.ndarray, study: Study) -> dict[str, Any]:
    """The AUC among people alike in their symptoms too, beside a model on the symptoms alone."""
    symptoms, verdict = study.with_role("symptom"), written_verdict(study.verdict(scores, symptoms=True))
    model = shortcuts.all_covariates(list(symptoms.values()), scores, study.drawn)
    return {
        "columns": list(symptoms),
        **{key: verdict[key] for key in ("verdict", "adjusted_auc", "adjusted_interval", "adjusted_subjects")},
        "alone": model["auc"],
        "alone_interval": model["interval"],
        "audio_adds": model["audio_adds"],
    }


def _blanks(study: Study) -> dict[str, dict[str, int]]:
    """For each column that has any, its blank cells in each class."""
    counts = {}
    for name, cells in study.columns.items():
        covariate = study.covariates.get(name)
        is_blank = covariate.is_blank if covariate else np.array([is_missing(cell.strip()) for cell in cells])
        if is_blank.any():
            positive = int(study.cases.labels[is_blank].sum())
            counts[name] = {"positive": positive, "negative": int(is_blank.sum()) - positive}
    return counts


def _columns(scores: np.ndarray, study: Study) -> dict[str, Any]:
    """Each column by itself."""
    examined = {
        name: shortcuts.examine(
            covariate,
            scores,
            study.drawn,
            tests=len(study.covariates),
            role=study.roles.of(name),
            is_source=name in (study.source, *SOURCE_COLUMNS),
        )
        for name, covariate in study.covariates.items()
    }
    flagged = [name for name in examined if examined[name]["shortcut"]]
    return {
        "source": study.source if study.source in examined else None,
        "covariates": examined,
        "shortcuts": sorted(flagged, key=lambda name: -examined[name]["alone"]),
        "ignored": list(study.with_role("ignored")),
        "left_out": study.left_out,
        "blanks": _blanks(study),
    }


def audit(scores: np.ndarray, study: Study, settings: Audit) -> dict[str, Any]:
    """What `audit --json` prints, without its sentences."""
    cases, covariates = study.cases, study.covariates
    value, interval = auc_with_interval(scores, cases)
    sensitivity, sensitivity_interval = written(sensitivity_at_95(scores, cases))
    found: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        **written_verdict(study.verdict(scores)),
        "positive": int(cases.labels.sum()),
        "negative": int(np.sum(cases.labels == 0)),
        "subjects": {"all": cases.people, "positive": cases.people_with(1), "negative": cases.people_with(0)},
        "auc": value,
        "auc_interval": interval,
        "sensitivity_at_95_specificity": sensitivity,
        "sensitivity_at_95_specificity_interval": sensitivity_interval,
        **_columns(scores, study),
        "use": in_use(scores, cases, settings.prevalence),
    }
    if study.controls:
        sources = covariates[found["source"]].strata if found["source"] else None
        found["controls"] = shortcuts.controls(study.controls, scores, cases, sources)
    if cases.fewest() >= MIN_CASES:
        if counted := [covariate for name, covariate in covariates.items() if name not in found["ignored"]]:
            found["all_covariates"] = shortcuts.all_covariates(counted, scores, study.drawn)
        if study.with_role("symptom"):
            found["symptoms"] = _symptoms(scores, study)

    def chosen(names: Sequence[str]) -> list[str]:
        return [name.lower() for name in names or (study.source or "", *DEMOGRAPHICS) if name.lower() in covariates]

    if names := chosen(settings.match):
        found["matched"] = matching.matched({name: covariates[name] for name in names}, scores, cases)
    by = dict.fromkeys(chosen(settings.subgroups) + ([] if settings.subgroups else found["shortcuts"][:2]))
    found["subgroups"] = {name: matching.subgroups(covariates[name], scores, cases) for name in by}
    return found
