"""The target `number`: a measured value, such as a lung function, a severity score or an age."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from audio_frontend.errors import UserError
from downstream.cases import CaseTable
from downstream.targets.base import CLEAR_SIGNAL, PULL_TO_EQUAL, AffineCalibration, LabelArray, Prior, Target
from manifests.clip import Clip
from manifests.corpora.reading import Conventions, Data, LabelCells, Reading
from manifests.counts import Counts
from manifests.recording import Label
from manifests.values import is_missing, parse_grouped, parse_number

if TYPE_CHECKING:
    from torch import Tensor

    from manifests.copies import Screened

STRATA = 10
MIN_CASES_TO_FIT = 10
MIN_SLOPE = 0.01
FAR_OUT = 10
"""A value this many interquartile ranges from the median is more likely a code or a slip than a measurement."""
NEGATIVE_CODES = {-1, -9, -99, -999, -9999}
"""Codes for a missing value, where one is the only negative value on a scale of at least `MIN_STEPS` others."""
MIN_STEPS = 5
CELLS_NAMED = 3


@dataclass(frozen=True)
class Number(Target):
    """A score is the estimate, in the label's own unit. Linear outputs are that, less `centre` and over `scale`."""

    kind = "number"

    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, data: Data, conventions: Conventions) -> Self:
        return cls()

    @property
    def description(self) -> str:
        return "is a number"

    @staticmethod
    def parse(cells: LabelCells, reading: Reading) -> Sequence[Label | None]:
        _refuse_classes(reading.data)
        mark = _decimal_mark(cells)
        values = [None if is_missing(text) else _value(text, mark) for text in cells.texts]
        _refuse_other_cells(cells, values)
        _refuse_mixed_percentages(cells)
        if known := [value for value in values if value is not None]:
            if reading.data.missing is None:
                _refuse_codes(cells, values, known)
            reading.note("values", f"numbers from {min(known):g} to {max(known):g}", reading.why("target"))
        return values

    def count_labels(self, counts: Counts, screened: "Screened") -> Counts:
        labels = {clip.case.id: clip.case.label for clip in screened.clips}.values()
        known = [label for label in labels if isinstance(label, int | float)]
        if not known:
            return replace(counts, labels="none with a value")
        spread = f"from {min(known):g} to {max(known):g}, median {np.median(known):g}"
        return replace(counts, labels=f"{len(known)} values {spread}")

    def example_labels(self) -> list[Label]:
        return [float(number) for number in range(8)]

    def strata(self, labels: LabelArray) -> list[int]:
        """Deciles."""
        values = np.array(labels, float)
        if not len(values):
            return []
        edges = np.quantile(values, np.arange(1, STRATA) / STRATA, method="lower")
        return np.searchsorted(edges, values).tolist()

    def can_learn(self, labels: LabelArray) -> bool:
        return len(set(labels) - {None}) > 1

    def check_folds(self, clips: Sequence[Clip], data: Data) -> None:
        labelled = [clip for clip in clips if clip.case.fold is not None]
        folds = {clip.case.fold for clip in labelled}
        people = len({clip.case.group for clip in labelled})
        if not self.can_learn([clip.case.label for clip in labelled]):
            raise UserError("Every label has the same value. Name a column that varies with data.label.")
        if len(folds) < 2 or people < 2 * len(folds):
            remedy = "raise data.valid_fraction" if data.valid_fraction else "use fewer folds (data.folds, at least 2)"
            raise UserError(f"Only {people} subjects have a value and usable audio. Add subjects, or {remedy}.")
        for sound in sorted({clip.sound for clip in clips if clip.case.is_scored}):
            cases = [clip.case for clip in labelled if clip.sound == sound]
            if not all(self.can_learn([case.label for case in cases if case.fold != fold]) for fold in folds):
                raise UserError(
                    f"'{sound}' has too few different values to train on in every fold. "
                    "Add recordings, or leave this sound out with data.sounds."
                )

    def fitted_to(self, labels: np.ndarray) -> Self:
        return replace(self, centre=float(labels.mean()), scale=float(labels.std()) or 1.0)

    def stored(self) -> dict[str, Any]:
        return {"target": self.kind, "centre": self.centre, "scale": self.scale}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(stored["centre"], stored["scale"])

    def encode(self, labels: np.ndarray) -> np.ndarray:
        return (labels[:, None] - self.centre) / self.scale

    def loss(self, linear: "Tensor", encoded: "Tensor") -> "Tensor":
        """Huber's (1964), which a few wild values do not rule."""
        import torch.nn.functional as F

        return F.huber_loss(linear, encoded)

    def errors(self, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return np.abs(scores[:, 0] - labels) / self.scale

    def to_scores(self, linear: "Tensor") -> "Tensor":
        return self.centre + self.scale * linear

    def to_linear(self, scores: "Tensor") -> "Tensor":
        return (scores - self.centre) / self.scale

    def fit_line(self, outputs: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None) -> AffineCalibration:
        """Least squares. Where the outputs say nothing the line is nearly flat, and so guesses the mean."""
        x, y = outputs[:, 0], self.encode(labels)[:, 0]
        x_mean, y_mean = np.average(x, weights=weights), np.average(y, weights=weights)
        covariance = np.average((x - x_mean) * (y - y_mean), weights=weights)
        variance = np.average((x - x_mean) ** 2, weights=weights)
        slope = max(covariance / variance, MIN_SLOPE) if variance else 1.0
        return AffineCalibration(float(slope), (float(y_mean - slope * x_mean),))

    def can_fit_mix(self, labels: np.ndarray) -> bool:
        return len(labels) >= MIN_CASES_TO_FIT and self.can_learn(labels)

    def is_clear_of_chance(self, scores: np.ndarray, cases: CaseTable) -> bool:
        """A test of the correlation, in which a person counts once."""
        if not (self.can_learn(cases.labels) and scores.std()):
            return False
        correlation = np.corrcoef(scores[:, 0], cases.labels)[0, 1]
        return bool(correlation * math.sqrt(len(set(cases.groups)) - 1) >= CLEAR_SIGNAL)

    def fit_weights(self, members: list[np.ndarray], cases: CaseTable) -> np.ndarray:
        """Non-negative least squares (Breiman 1996), with a pull to equal weights."""
        from scipy.optimize import nnls

        standard, count = self.fitted_to(cases.labels), len(members)
        estimates = np.nan_to_num((np.hstack(members) - standard.centre) / standard.scale)
        pull = math.sqrt(PULL_TO_EQUAL) * (np.eye(count) - 1 / count)
        wanted = np.r_[standard.encode(cases.labels)[:, 0], np.zeros(count)]
        weights = nnls(np.vstack([estimates, pull]), wanted)[0].clip(0.01)
        return weights / weights.sum()

    def calibrate(self, scores: np.ndarray, labels: np.ndarray, prior: Prior) -> AffineCalibration:
        """A number has no prior to choose."""
        return self.fit_line((scores - self.centre) / self.scale, labels)


def _refuse_classes(data: Data) -> None:
    for name in ("positive", "negative", "classes"):
        if getattr(data, name):
            raise UserError(f"data.{name} names classes, but data.target=number. Set data.{name}=null.")


def _value(text: str, decimal_mark: str) -> float | None:
    value = parse_grouped(text, decimal_mark)
    if value is None:
        value = parse_number(text)
    return value if value is not None and math.isfinite(value) else None


def _decimal_mark(cells: LabelCells) -> str:
    """`3,250` is three or three thousand. The column's other cells must say which."""
    texts = cells.texts
    readings = [(parse_grouped(text, "."), parse_grouped(text, ",")) for text in texts]
    needs_point = any(point is not None and comma is None for point, comma in readings)
    needs_comma = any(point is None and comma is not None for point, comma in readings)
    if needs_comma != needs_point:
        return "," if needs_comma else "."
    for row, (point, comma) in enumerate(readings):
        if None not in (point, comma) and point != comma and "," in texts[row]:
            raise UserError(
                f"{cells.where(row)}: in '{texts[row]}', the comma could mark decimals or thousands. "
                "Write the values with a decimal point, and without separators of thousands."
            )
    return "."


def _refuse_other_cells(cells: LabelCells, values: Sequence[float | None]) -> None:
    rows = [row for row, text in enumerate(cells.texts) if values[row] is None and not is_missing(text)]
    if not rows:
        return
    first, *others = dict.fromkeys(cells.texts[row] for row in rows)
    named = ", ".join(f"'{text}'" for text in others[:CELLS_NAMED])
    more = f" Nor are those of {len(rows) - 1} more rows{f', such as {named}' if named else ''}." if rows[1:] else ""
    raise UserError(
        f"{cells.where(rows[0])}: the label '{first}' is not a number.{more} "
        "Write each as a plain number, without a unit, < or >, or leave it blank."
    )


def _refuse_mixed_percentages(cells: LabelCells) -> None:
    """`85%` is 0.85, as it is in a spreadsheet, and so far from the `85` of another row."""
    examples = {text.endswith("%"): text for text in cells.texts if not is_missing(text)}
    if len(examples) > 1:
        raise UserError(
            f"{cells.where(cells.texts.index(examples[True]))}: '{examples[True]}' is a percentage, and "
            f"'{examples[False]}' is not. Write every label with the sign, or none."
        )


def _refuse_codes(cells: LabelCells, values: Sequence[float | None], known: Sequence[float]) -> None:
    """A code in many rows would widen the quartiles of the rows, so those of the distinct values count too."""
    distinct = np.unique(known)
    codes = {*_far_out(distinct, known), *_far_out(distinct, distinct)}
    if distinct[0] in NEGATIVE_CODES and len(distinct) > MIN_STEPS and distinct[1] >= 0:
        codes.add(distinct[0])
    if rows := [row for row, value in enumerate(values) if value in codes]:
        listed = ",".join(f"{code:.12g}" for code in sorted(codes))
        raise UserError(
            f"{cells.where(rows[0])}: the label '{cells.texts[rows[0]]}' is far from the others, which have a median "
            f"of {np.median([x for x in known if x not in codes]):g}. If such values mean missing, set "
            f"data.missing=[{listed}]. If they are in another unit, mend them. If they are right, set data.missing=[]."
        )


def _far_out(values: np.ndarray, sample: Sequence[float] | np.ndarray) -> list[float]:
    low, median, high = np.percentile(sample, [25, 50, 75])
    return values[abs(values - median) > FAR_OUT * (high - low)].tolist() if high > low else []
