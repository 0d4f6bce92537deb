"""What the audio adds (Coppock et al. 2024): a linear model on clinical columns, alone and with the audio's score."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
import torch
from pydantic import TypeAdapter

from audio_frontend.errors import UserError, suggest
from audio_frontend.weights import Weights
from downstream.cases import CaseTable
from downstream.clinical_columns import MIN_PEOPLE, Cells, Column
from downstream.targets import stored_target
from downstream.targets.base import Target

log = logging.getLogger("respira")
PENALTY = 1.0
"""Of ridge regression: the coefficient of a category, or of a number's standard deviation, is expected within 2."""
MAX_AUDIO_WEIGHT = 20.0
INNER_FOLDS = 5


@dataclass(frozen=True)
class Clinical:
    """The `clinical` section of a recipe."""

    columns: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """As tables are read."""
        return list(dict.fromkeys(column.strip().lower() for column in self.columns))

    def check(self, cases: CaseTable) -> None:
        """Refuse a column that the labelled development `cases` can teach nothing of, and warn of unreadable cells."""
        for name in self.names:
            if name not in cases.columns:
                advice = suggest(name, cases.columns) if cases.columns else "Add it to the table."
                raise UserError(f"clinical.columns: there is no filled column '{name}' beside the label. {advice}")
            column = Column.learnt(name, cases.columns[name], cases.groups)
            if not column.is_usable:
                raise UserError(
                    f"clinical.columns: '{name}' holds neither numbers nor two values with {MIN_PEOPLE} subjects "
                    "each. Leave it out."
                )
            if unknown := column.unknown(cases.columns[name]):
                log.warning(
                    f"clinical.columns: {len(unknown)} rare or unreadable cells of '{name}' count as the average."
                )


@dataclass(frozen=True)
class ClinicalModel:
    """A linear model: `(inputs - centre) @ weights + intercepts`, plus `audio_weight` times the audio's output."""

    target: Target
    columns: tuple[Column, ...]
    centre: np.ndarray
    weights: np.ndarray
    intercepts: np.ndarray
    audio_weight: float

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def __call__(self, cells: Cells, audio: np.ndarray) -> np.ndarray:
        """The (cases, outputs) scores, from those of the audio. A case without audio gets none."""
        inputs = np.nan_to_num(_inputs(self.columns, cells, len(audio)) - self.centre)
        linear = inputs @ self.weights + self.intercepts + self.audio_weight * _linear(self.target, audio)
        return self.target.to_scores(torch.from_numpy(linear)).numpy()

    def check(self, cells: Cells) -> None:
        for column in self.columns:
            column.check(cells.get(column.name, []))

    def stored(self) -> Weights:
        arrays = {"centre": self.centre, "weights": self.weights, "intercepts": self.intercepts}
        about = {"columns": [asdict(column) for column in self.columns], "audio_weight": self.audio_weight}
        return Weights({name: torch.from_numpy(x) for name, x in arrays.items()}, about | self.target.stored())

    @classmethod
    def from_stored(cls, weights: Weights) -> "ClinicalModel":
        about = weights.about
        columns = tuple(TypeAdapter(list[Column]).validate_python(about["columns"]))
        arrays = {name: x.numpy() for name, x in weights.tensors.items()}
        return cls(stored_target(about), columns, audio_weight=about["audio_weight"], **arrays)


def _inputs(columns: Sequence[Column], cells: Cells, count: int) -> np.ndarray:
    """A column that nobody has filled in is blank."""
    return np.column_stack([column.inputs(cells.get(column.name, [""] * count)) for column in columns])


def _linear(target: Target, scores: np.ndarray) -> np.ndarray:
    return target.to_linear(torch.tensor(scores, dtype=torch.float64)).numpy()


def fit_clinical(
    names: Sequence[str], cases: CaseTable, audio: np.ndarray, target: Target, *, with_audio: bool
) -> ClinicalModel:
    """Ridge regression under the target's own loss. `audio` are the (cases, outputs) scores out of fold.

    The audio's weight cannot be negative. Its scores come from models that learnt from the reported fold, and where
    they are at chance, a sign that followed their noise would carry that fold's labels back to it.
    """
    target = target.fitted_to(cases.labels)
    columns = tuple(Column.learnt(name, cases.columns[name], cases.groups) for name in names)
    inputs = np.ma.masked_invalid(_inputs(columns, cases.columns, len(audio)))
    centre = inputs.mean(axis=0).filled(0)
    is_indicator = np.isin(inputs.filled(0), (0, 1)).all(axis=0)
    scale = np.where(is_indicator, 1, np.maximum(inputs.std(axis=0).filled(1), 1e-9))

    linear = _linear(target, audio)
    audio_centre = linear.mean(axis=0)
    audio_scale = max(float((linear - audio_centre).std()), 1e-3)
    weights, intercepts, audio_weight = _minimise(
        target,
        ((inputs - centre) / scale).filled(0),
        (linear - audio_centre) / audio_scale,
        target.encode(cases.labels),
        (0.0, MAX_AUDIO_WEIGHT if with_audio else 0.0),
    )
    audio_weight /= audio_scale
    intercepts = intercepts - audio_weight * audio_centre
    return ClinicalModel(target, columns, centre, weights / scale[:, None], intercepts, audio_weight)


def _minimise(
    target: Target, inputs: np.ndarray, audio: np.ndarray, encoded: np.ndarray, audio_bounds: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray, float]:
    """The (inputs, outputs) weights, the intercepts and the weight of the audio."""
    from scipy.optimize import minimize

    x, of_audio, wanted = (torch.tensor(array, dtype=torch.float64) for array in (inputs, audio, encoded))
    shape = inputs.shape[1] + 1, audio.shape[1]

    @torch.enable_grad()
    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        flat = torch.tensor(values, requires_grad=True)
        matrix = flat[1:].reshape(shape)
        linear = x @ matrix[1:] + matrix[0] + flat[0] * of_audio
        penalty = PENALTY / 2 * (matrix[1:].square().sum() + flat[0].square())
        total = len(x) * target.loss(linear, wanted) + penalty
        return total.item(), torch.autograd.grad(total, flat)[0].numpy()

    start = np.zeros(1 + shape[0] * shape[1])
    best = minimize(loss, start, jac=True, bounds=[audio_bounds, *[(None, None)] * (len(start) - 1)]).x
    matrix = best[1:].reshape(shape)
    return matrix[1:], matrix[0], float(best[0])


def clinical_out_of_fold(
    names: Sequence[str], cases: CaseTable, audio: np.ndarray, target: Target, *, with_audio: bool
) -> np.ndarray:
    """Each fold's (cases, outputs) scores, from a model that was fitted on the other folds."""
    scores = np.full(audio.shape, np.nan)
    is_scored = ~np.isnan(audio[:, 0])
    folds = cases.folds if len(set(cases.folds)) > 1 else _inner_folds(cases, target)
    for fold in np.unique(folds):
        held_out, rest = folds == fold, (folds != fold) & is_scored
        model = fit_clinical(names, cases.select(rest), audio[rest], target, with_audio=with_audio)
        scores[held_out] = model(cases.select(held_out).columns, audio[held_out])
    return scores


def _inner_folds(cases: CaseTable, target: Target) -> np.ndarray:
    """After a single split, only its held-out people have honest audio scores. They are dealt out by stratum."""
    strata = dict(zip(cases.groups.tolist(), target.strata(cases.labels), strict=True))
    fold_of = {person: place % INNER_FOLDS for place, person in enumerate(sorted(strata, key=strata.__getitem__))}
    return np.array([fold_of[person] for person in cases.groups.tolist()])
