"""The test scores in the forms that challenges ask for."""

import logging
from pathlib import Path

import numpy as np

from audio_frontend.files import write_text
from manifests.manifest import read_recordings
from manifests.scores import write_scores
from manifests.tables import csv_text
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder
from respira.experiment.scores import tested
from respira.recipe.settings import ENSEMBLE, FINAL, FUSION

log = logging.getLogger("respira")


def write_submissions(
    dataset: Dataset,
    folder: Folder,
    *,
    valid: dict[tuple[str, str], np.ndarray],
    test: dict[tuple[str, str], np.ndarray],
    threshold: float | None,
) -> list[Path]:
    """A challenge wants every id, so a rejected recording gets the median development score."""
    wanted = read_recordings(folder / "data" / "test.jsonl")
    if not wanted:
        return []
    submission, cases = folder / "submission", tested(dataset)

    def scores_for(system: str, sound: str, case_of: dict[str, str]) -> dict[str, float]:
        known = cases.mapping(test[system, sound]) if test else {}
        if lacking := sum(case not in known for case in case_of.values()):
            log.warning(f"{lacking} test ids have no usable {sound} audio, and get the median development score.")
        median = float(np.nanmedian(valid[system, sound]))
        return {name: known.get(case, median) for name, case in case_of.items()}

    files = []
    for sound in dataset.sounds:
        case_of = {r.submit_as or r.case_id: r.case_id for r in wanted if r.sound == sound}
        files.append(write_scores(submission / f"{sound}.txt", scores_for(ENSEMBLE, sound, case_of)))
    final = scores_for(FINAL, FUSION, {recording.case_id: recording.case_id for recording in wanted})
    files.append(write_scores(submission / f"{FUSION}.txt", final))
    named = [recording for recording in wanted if recording.corpus == "compare"]
    if named and threshold is not None:
        calls = [(r.submit_as, "positive" if final[r.case_id] >= threshold else "negative") for r in named]
        files.append(write_text(submission / "compare.csv", csv_text([("filename", "prediction"), *calls])))
    return files
