"""What ten times the recordings cost in stages 0, 2 and 3, and how fast the command line starts."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.measure import cost_of, race
from benchmarks.recordings import cough_table

SIZES = (80, 800)
RECIPE = """
jobs: 1
data: {folds: 2}
features:
  mfcc: {kind: mfcc}
  whisper: {kind: whisper, source: openai/whisper-tiny, layers: [0]}
train: {epochs: 1, updates_per_epoch: 20, stride: 51}
systems:
  on_mfcc: {features: mfcc, classifier: {kind: bilstm, layers: 1, cells: 16}}
  on_whisper: {features: whisper, classifier: {kind: bilstm, layers: 1, cells: 16}}
"""


def run() -> dict[str, Any]:
    costs = {}
    with tempfile.TemporaryDirectory() as temporary:
        (recipe := Path(temporary, "recipe.yaml")).write_text(RECIPE)
        for size in SIZES:
            table = cough_table(Path(temporary, f"{size}.csv"), size)
            command = ["run", "--config", recipe, "--data", table, "--exp", Path(temporary, str(size))]
            costs[size] = {stage: cost_of(*command, "--stage", f"{stage}..{stage}") for stage in (0, 2, 3)}
    small, large = costs.values()
    helping = [str(Path(sys.executable).with_name("respira")), "--help"]
    return {
        "ten_times_the_recordings": {
            f"stage_{stage}": {
                "time_ratio": large[stage]["seconds"] / small[stage]["seconds"],
                "memory_ratio": large[stage]["peak_gb"] / small[stage]["peak_gb"],
            }
            for stage in small
        },
        **race({"help_seconds": lambda: subprocess.check_output(helping)}, 5),
    }
