"""The models on the clinical columns, alone and with the audio's score."""

from dataclasses import dataclass

import numpy as np

from downstream.cases import CaseTable
from downstream.clinical import ClinicalModel, clinical_out_of_fold, fit_clinical
from downstream.targets import Target
from respira.bundle.format import ALONE, COMBINED
from respira.recipe.settings import Recipe


@dataclass(frozen=True)
class ClinicalFit:
    """`valid` are (cases, outputs) scores out of fold. `model` and `threshold` come from all development cases."""

    model: ClinicalModel
    valid: np.ndarray
    threshold: float | None


def fit_clinical_models(
    recipe: Recipe, target: Target, cases: CaseTable, audio: np.ndarray, audio_on_test_scale: np.ndarray
) -> dict[str, ClinicalFit]:
    """Under `ALONE` and `COMBINED`, or nothing without clinical columns. The audio's scores are out of fold."""
    names = recipe.clinical.names
    if not names:
        return {}
    scored = ~np.isnan(audio_on_test_scale[:, 0])
    fits = {}
    for name, with_audio in {ALONE: False, COMBINED: True}.items():
        valid = clinical_out_of_fold(names, cases, audio, target, with_audio=with_audio)
        model = fit_clinical(names, cases.select(scored), audio_on_test_scale[scored], target, with_audio=with_audio)
        threshold = recipe.decision.choose(target.overall(valid), cases) if target.has_threshold else None
        fits[name] = ClinicalFit(model, valid, threshold)
    return fits
