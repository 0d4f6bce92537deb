"""`respira audit` on a made-up table of 100,000 rows and 20 covariates, from start to exit."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.files import write_text
from benchmarks.measure import cost_of
from manifests.scores import write_scores
from manifests.tables import csv_text

ROWS = 100_000


def run() -> dict[str, Any]:
    rng = np.random.default_rng(0)
    sites = rng.integers(8, size=ROWS)
    labels = (rng.random(ROWS) < 0.1 + sites / 12).astype(int)
    columns = {"id": [f"p{row}" for row in range(ROWS)], "label": labels, "site": sites}
    columns["date"] = (np.datetime64("2020-04-01") + rng.integers(600, size=ROWS) + 60 * labels).astype(str)
    columns |= {f"number{i}": rng.normal(labels * (i < 2), 2).round(3) for i in range(9)}
    columns |= {f"category{i}": rng.choice(["", *"abcdefghij"[: i + 1]], ROWS) for i in range(9)}
    scores = 1 / (1 + np.exp(-rng.normal(labels + sites / 4 - 1.5)))
    with tempfile.TemporaryDirectory() as folder:
        rows = zip(*(np.asarray(cells).tolist() for cells in columns.values()), strict=True)
        table = write_text(Path(folder, "table.csv"), csv_text([list(columns), *rows]))
        file = write_scores(Path(folder, "scores.txt"), {f"p{row}": score for row, score in enumerate(scores)})
        return {"audit": cost_of("audit", file, table, every_seconds=0.2)}
