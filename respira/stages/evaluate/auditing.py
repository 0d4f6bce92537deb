"""Audit a run's final scores, with the controls that only a run can have."""

from typing import Any

import numpy as np

from downstream.cases import CaseTable
from downstream.evaluation.evaluate import AuditPlan
from manifests.screening import read_channels
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe


def _trivia(channel: dict[str, Any], codecs: list[str]) -> list[float]:
    values = channel["trivia"] | ({} if channel.get("has_pause", True) else {"noise_floor_db": np.nan})
    return [*np.arcsinh(list(values.values())), *(channel["codec"] == codec for codec in codecs)]


def _background(channel: dict[str, Any]) -> list[float]:
    """Without a pause, the quietest frames are the person."""
    return channel["background"] if channel.get("has_pause", True) else [np.nan] * len(channel["background"])


def _control_inputs(dataset: Dataset, folder: Folder, cases: CaseTable) -> dict[str, np.ndarray]:
    """For each case, the channel of one recording of each sound, side by side."""
    row_of = {name: row for row, name in enumerate(cases.names)}
    clips = [clip for clip in dataset.clips if clip.case.id in row_of and clip.sound in dataset.sounds]
    channels = read_channels(folder / "data", clips)
    codecs = sorted({channel["codec"] for channel in channels})
    vectors = {
        "trivia": [_trivia(channel, codecs) for channel in channels],
        "background": [_background(channel) for channel in channels],
    }
    rows = [row_of[clip.case.id] for clip in clips]
    sounds = [dataset.sounds.index(clip.sound) for clip in clips]
    inputs = {}
    for name, values in vectors.items():
        x = np.full((len(row_of), len(dataset.sounds), len(values[0])), np.nan)
        x[rows, sounds] = values
        inputs[name] = x.reshape(len(x), -1)
    return inputs


def audit_plan(dataset: Dataset, recipe: Recipe, folder: Folder, cases: CaseTable) -> AuditPlan:
    return AuditPlan(recipe.audit, dataset.source, _control_inputs(dataset, folder, cases), dataset.has_given_folds)
