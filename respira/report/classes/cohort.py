"""One evaluation as a report sees it."""

from dataclasses import dataclass

from downstream.evaluation.evaluate import Clinical, Evaluation
from respira.report.outcome import Terms


@dataclass(frozen=True)
class Cohort:
    """`context` says where its figures are from, as a heading. `how` ends the sentence on who was studied.

    Where a page has two cohorts, `name` tells their sections apart and `prefix` their files.
    `model_threshold` is that of the finished model, where each fold had its own.
    """

    evaluation: Evaluation
    terms: Terms
    context: str
    how: str = ""
    clinical: Clinical | None = None
    name: str = ""
    prefix: str = ""
    model_threshold: float | None = None
    threshold_note: str = ""

    def titled(self, title: str) -> str:
        return f"{title}: {self.name}" if self.name else title


def threshold_text(threshold: float) -> str:
    """Three digits, or more where it would read as 1 or with an exponent."""
    text = f"{threshold:.3g}"
    return f"{threshold:.7g}" if text == "1" or "e+" in text else text
