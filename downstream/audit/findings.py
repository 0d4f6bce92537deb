"""Every check that needs only scores, labels and a table."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from audio_frontend.errors import UserError, suggest
from audio_frontend.settings import Range
from downstream.audit import matching, shortcuts
from downstream.audit.covariates import read_covariates
from downstream.audit.intervals import Cases, auc_with_interval, share_interval
from downstream.audit.use import in_use
from downstream.metrics import MIN_CASES, TOO_FEW, sensitivity_at_specificity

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

    def check(self, columns: Collection[str]) -> None:
        for name in filter(None, (*self.match, *self.subgroups, self.date)):
            if name.lower() not in columns:
                remedy = suggest(name.lower(), columns) if columns else "Add it to the table."
                raise UserError(f"There is no covariate '{name}' to audit by. {remedy}")


def audit(
    scores: np.ndarray, cases: Cases, columns: Mapping[str, Sequence[str]], source: str | None, settings: Audit
) -> dict[str, Any]:
    covariates, left_out = read_covariates(columns, cases.subjects)
    examined = {name: shortcuts.examine(name, c, scores, cases, len(covariates)) for name, c in covariates.items()}
    value, interval = auc_with_interval(scores, cases)

    def sensitivity(rows: np.ndarray) -> float:
        return sensitivity_at_specificity(scores[rows], cases.labels[rows])

    found: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "positive": int(cases.labels.sum()),
        "negative": int(np.sum(cases.labels == 0)),
        "auc": value,
        "auc_interval": interval,
        "sensitivity_at_95_specificity": TOO_FEW if value == TOO_FEW else sensitivity(np.arange(len(scores))),
        "sensitivity_at_95_specificity_interval": share_interval(sensitivity, cases),
        "source": source if source in covariates else None,
        "covariates": examined,
        "shortcuts": sorted((n for n in examined if examined[n]["shortcut"]), key=lambda n: -examined[n]["alone"]),
        "left_out": left_out,
        "use": in_use(scores, cases, settings.prevalence),
    }
    honest = [c for name, c in covariates.items() if not examined[name]["restates_label"]]
    if honest and cases.fewest() >= MIN_CASES:
        found["all_covariates"] = shortcuts.all_covariates(honest, scores, cases)

    def chosen(names: Sequence[str]) -> list[str]:
        return [name.lower() for name in names or (source or "", *DEMOGRAPHICS) if name.lower() in covariates]

    if names := chosen(settings.match):
        found["matched"] = matching.matched({name: covariates[name] for name in names}, scores, cases)
    by = dict.fromkeys(chosen(settings.subgroups) + ([] if settings.subgroups else found["shortcuts"][:2]))
    found["subgroups"] = {name: matching.subgroups(covariates[name], scores, cases) for name in by}
    return found
