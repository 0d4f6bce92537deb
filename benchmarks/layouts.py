"""How often a study with random labels is cleared, in each layout that hides its people.

Each of 30 children of SPRSound has two visits of three recordings, and a random label. The reader, the folds and the
verdict are a run's own. The model is a logistic regression on MFCC statistics, which are made once. A refusal is
counted, and the study then goes on with the first setting that the refusal offers.
"""

import logging
import re
import shlex
import tempfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from audio_frontend.decoding.reader import read_audio
from audio_frontend.errors import UserError
from audio_frontend.files import find_audio, write_text
from audio_frontend.front_ends.spectral import Mfcc
from benchmarks.recordings import corpus
from downstream.cases import CaseTable
from downstream.evaluation.audit.findings import Audit
from downstream.evaluation.decisions import Rule
from downstream.evaluation.evaluate import AuditPlan, evaluate
from downstream.logistic import logistic_regression
from downstream.targets.classes import Classes
from manifests.clip import Case, Clip, Origin
from manifests.folds import assign_folds
from manifests.merge import read_corpora
from manifests.recording import Recording
from manifests.tables import csv_text
from respira.recipe.reader import read_reading

PEOPLE, VISITS, TAKES, DRAWS = 30, 2, 3, 20
NESTED = "{label}/P{person}/visit{visit}/{name}"
LAYOUTS: dict[str, tuple[str, dict[str, str] | None, list[str]]] = {
    "folders_of_visits_as_subjects": (NESTED, None, ["data.subject=folder"]),
    "folders_of_visits": (NESTED, None, []),
    "record_id": ("{name}", {"record_id": "{person}"}, []),
    "pid": ("{name}", {"pid": "P{person}"}, []),
    "child": ("{name}", {"child": "c{person}"}, []),
    "unnamed_column": ("{name}", {"kennung": "k{person}"}, []),
    "two_spellings": ("{name}", {"subject": "{zeros}{person}"}, []),
    "table_without_ids": ("{name}", {}, []),
    "folders_without_ids": ("{label}/{name}", None, []),
    "control_files_declared_people": ("{name}", {}, ["data.subject=file"]),
}
"""Each file's path, the columns of a table if there is one, and the settings. The control is false, and so leaks."""


def _features() -> list[list[np.ndarray]]:
    """For each child, those of six records."""
    records = defaultdict(list)
    for path in find_audio(corpus("sprsound")):
        records[path.name.split("_")[0]].append(path)
    chosen = [paths[: VISITS * TAKES] for child, paths in records.items() if child and len(paths) >= VISITS * TAKES]
    front_end = Mfcc(deltas=0, coefficients=20)
    mfcc = front_end.build(front_end.weights())

    def statistics(path: Path) -> np.ndarray:
        frames = mfcc(torch.from_numpy(read_audio(path).samples)[None])[0].numpy()
        return np.concatenate([frames.mean(axis=0), frames.std(axis=0)])

    return [[statistics(path) for path in paths] for paths in chosen[:PEOPLE]]


def _write(
    folder: Path, template: str, columns: dict[str, str] | None, labels: Sequence[int], names: np.ndarray
) -> Path:
    """The files are empty, since the reader only lists them. Their `names` tell nothing."""
    rows = [["path", "label", *(columns or ())]]
    for (person, number), name in np.ndenumerate(names):
        visit, label = number // TAKES, ("negative", "positive")[labels[person]]
        fields = {"label": label, "person": person, "visit": visit, "zeros": "00" * visit, "name": f"{name}.wav"}
        write_text(folder / template.format(**fields), "")
        rows.append([template.format(**fields), label, *(cell.format(**fields) for cell in (columns or {}).values())])
    return folder if columns is None else write_text(folder / "study.csv", csv_text(rows))


def _verdict(recordings: Sequence[Recording], features: dict[str, np.ndarray]) -> tuple[str, float]:
    # A verdict clears nothing unless it had a column to adjust for. This one tells nothing.
    recordings = [replace(x, covariates={"room": "ab"[zlib.crc32(x.case_id.encode()) % 2]}) for x in recordings]
    clips = [Clip("", each.sound, Case.of(each, each.subject), origin=Origin.of(each)) for each in recordings]
    clips = assign_folds(clips, read_reading([]).data, None, Classes().strata)
    inputs = [features[Path(clip.origin.path).stem] for clip in clips]
    labels, folds, ids = zip(*((clip.case.label, clip.case.fold, clip.case.id) for clip in clips), strict=True)
    model = make_pipeline(StandardScaler(), logistic_regression(1.0, 1000))
    scores = cross_val_predict(model, inputs, labels, cv=PredefinedSplit(folds), method="predict_proba")[:, 1]
    cases = CaseTable.of(clips, None)
    of_cases = np.array([scores[np.array(ids) == name].mean() for name in cases.names])
    findings = evaluate(of_cases, cases, Rule(), audit=AuditPlan(Audit(), None, has_given_folds=True)).findings
    assert findings is not None and findings.auc is not None
    return findings.verdict.word, findings.auc.value


def measure(layout: str, features: list[list[np.ndarray]], draws: int) -> dict[str, float]:
    template, columns, settings = LAYOUTS[layout]
    counts: Counter[str] = Counter()
    aucs = []
    for seed in range(draws):
        rng = np.random.default_rng(seed)
        labels, names = rng.permutation(PEOPLE) % 2, rng.permutation(PEOPLE * VISITS * TAKES).reshape(PEOPLE, -1)
        with tempfile.TemporaryDirectory() as folder:
            study = _write(Path(folder), template, columns, labels.tolist(), names)
            try:
                recordings = read_corpora([study], read_reading(settings))
            except UserError as refusal:
                counts["refused"] += 1
                offered = re.findall(r'(?:set|:) ((?:data\.\w+=(?:"[^"]*"|\w+) ?)+)', str(refusal))[0]
                recordings = read_corpora([study], read_reading([*settings, *shlex.split(offered)]))
        word, auc = _verdict(recordings, {str(name): features[x][y] for (x, y), name in np.ndenumerate(names)})
        counts["cleared" if word in ("holds", "reduced") else word] += 1
        aucs.append(auc)
    return {name: counts[name] / draws for name in ("cleared", "unchecked", "refused")} | {"auc": float(np.mean(aucs))}


def run() -> dict[str, Any]:
    logging.getLogger("respira").setLevel(logging.ERROR)
    features = _features()
    return {"layouts": {layout: measure(layout, features, DRAWS) for layout in LAYOUTS}}
