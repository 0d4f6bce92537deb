"""`predict` on 200 coughs from start to exit, beside the ONNX export under onnxruntime, and how far they differ.

Both hold one bundle of `default`, which is trained briefly: the time does not depend on the weights.
`predict` is like for like, in float32. `predict_auto` adds the gain of `precision=auto`.
"""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from audio_frontend.decoding.reader import read_audio
from benchmarks.measure import cost_of
from benchmarks.recordings import WORK, cough_table, coughs
from manifests.scores import read_scores

COUGHS = 200
BRIEFLY = ("pretrain.updates=2", "train.epochs=1", "train.updates_per_epoch=4")
SCORE_ALL = "allow=unfamiliar,no_cough"


def run() -> dict[str, Any]:
    folder, table, files = WORK / "predict", cough_table(WORK / "predict.csv", 40), list(coughs(COUGHS))
    cost_of("run", "--data", table, "--exp", folder, "--stop-stage", 4, *BRIEFLY)
    costs, scores = {}, {}
    with tempfile.TemporaryDirectory() as temporary:
        cost_of("export", folder, "--onnx", temporary, SCORE_ALL)
        start = time.perf_counter()
        session = onnxruntime.InferenceSession(next(Path(temporary).glob("*.onnx")))
        exported = np.array([session.run(None, {"waveform": read_audio(Path(file)).samples})[0] for file in files])
        peer_seconds = time.perf_counter() - start
        for name, settings in {"predict": [], "predict_auto": ["precision=auto"]}.items():
            with (path := Path(temporary, f"{name}.csv")).open("w") as file:
                costs[name] = cost_of("predict", folder, *files, SCORE_ALL, *settings, every_seconds=0.2, stdout=file)
            scores[name] = np.array(list(read_scores(path).values()))
    return {
        **{name: peer_seconds / cost["seconds"] for name, cost in costs.items()},
        "predict_details": costs | {"onnxruntime": {"seconds": peer_seconds}},
        "onnx_largest_difference": float(np.abs(exported - scores["predict"]).max()),
        "auto_largest_difference": float(np.abs(scores["predict_auto"] - scores["predict"]).max()),
    }
