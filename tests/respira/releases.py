"""The released commits, built from git's history."""

import io
import json
import os
import shutil
import subprocess
import tarfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from tests import warm
from tests.making import ROOT, burst, corpus, quick, table, wav

RELEASES = {
    "0bfe924": ["tiny"],
    "0ddc366": ["tiny", "spans", "lung", "default"],
}
"""Each release, and the experiments of `_runs` that it makes."""
each_release = pytest.mark.parametrize("commit", RELEASES)
SPAN_SYSTEMS = """\
  bilstm: {features: mfcc, classifier: {kind: bilstm, layers: 1, cells: 8, hidden: 8}}
train: {epochs: 1, updates_per_epoch: 2, batch: 8, window: 20}
ensemble: {fitted: true, calibrate: true}
"""


def each_experiment(*names):
    pairs = [(commit, name) for commit, made in RELEASES.items() for name in made if name in names]
    return pytest.mark.parametrize(("commit", "name"), pairs)


@dataclass(frozen=True)
class Release:
    """`folder` holds the release's experiments, and `facts` what surface.py found with the release's code."""

    folder: Path
    facts: dict


def _span_table(folder):
    """18 people, each with one file that holds a span of each of three classes. The last three are the test set."""
    rows = [("path", "subject", "start", "end", "label", "split")]
    for person in range(18):
        sounds = [burst(3 * person + kind, 0.6, colour=kind) for kind in range(3)]
        wav(folder / f"{person}.wav", np.concatenate(sounds))
        for kind, label in enumerate(["normal", "crackle", "wheeze"]):
            split = "test" if person >= 15 else "train"
            rows.append((f"{person}.wav", f"p{person}", f"{0.6 * kind:.1f}", f"{0.6 * (kind + 1):.1f}", label, split))
    return table(folder / "table.csv", rows)


def _runs(folder):
    """The arguments of `respira.run`. With `keys_only`, the units after stage 0 leave their records and do no work."""
    spans, files = str(_span_table(folder / "spans-corpus")), str(corpus(folder / "files-corpus"))
    classes = ["data.classes=[normal, crackle, wheeze]", "data.case=row", "data.folds=3"]
    return {
        "tiny": {"config": "tiny", "overrides": ["jobs=1"]},
        "spans": {"config": str(quick(folder, SPAN_SYSTEMS)), "data": spans, "overrides": classes},
        "lung": {"config": "lung", "data": spans, "overrides": ["jobs=1", *classes], "keys_only": True},
        "default": {"config": "default", "data": files, "overrides": ["jobs=1"], "keys_only": True},
    }


def git(commit, *arguments):
    """What git prints. The test skips where `commit` is out of reach."""
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip(f"needs a git checkout, to read the release {commit}")
    if subprocess.run(["git", "-C", ROOT, "cat-file", "-e", f"{commit}^{{commit}}"], capture_output=True).returncode:
        pytest.skip(f"the release {commit} is not in this clone's history: run 'git fetch --unshallow'")
    return subprocess.check_output(["git", "-C", ROOT, *arguments])


def built(commit, once):
    """Unpack the release, and make its experiments with it and the current code's dependencies."""
    archive = git(commit, "archive", commit)

    def fill(folder):
        with tarfile.open(fileobj=io.BytesIO(archive)) as source:
            source.extractall(folder / "source", filter="data")
        runs = {name: arguments for name, arguments in _runs(folder).items() if name in RELEASES[commit]}
        script = [*warm.python(), Path(__file__).with_name("surface.py"), folder, json.dumps(runs)]
        subprocess.run(script, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder / "source")}, check=True)

    folder = once(f"release-{commit}", fill)
    facts = json.loads((folder / "facts.json").read_bytes())
    assert Path(facts["code"]).is_relative_to(folder / "source")
    return Release(folder, facts)
