"""Audit a run's final scores, with the controls that only a run can have."""

from downstream.cases import CaseTable
from downstream.evaluation.channels import control_inputs
from downstream.evaluation.evaluate import AuditPlan
from manifests.screening import read_channels
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe


def audit_plan(dataset: Dataset, recipe: Recipe, folder: Folder, cases: CaseTable) -> AuditPlan:
    names = set(cases.names)
    clips = [clip for clip in dataset.clips if clip.case.id in names and clip.sound in dataset.sounds]
    channels = control_inputs(cases, clips, read_channels(folder / "data", clips))
    return AuditPlan(recipe.audit, dataset.source, channels, dataset.has_given_folds)
