"""The first cough detector, which stored models keep. XGBoost scores each loud event, and a recording takes the best.

`python -m benchmarks.detector --write` rebuilds the shipped model, whose attributes credit its data.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.coughs.features import events

MODEL = Path(__file__).with_name("detector.json")


@cache
def _shipped() -> Any:
    import xgboost

    return xgboost.Booster({"nthread": 1}, model_file=MODEL)


def best_event(booster: Any, features: np.ndarray) -> float:
    """The highest event's probability, on the scale of whole recordings."""
    if not len(features):
        return 0.0
    margin = float(booster.inplace_predict(features, predict_type="margin").max())
    return float(1 / (1 + np.exp(-float(booster.attr("slope") or 1) * margin - float(booster.attr("intercept") or 0))))


def probability(samples: np.ndarray) -> float:
    """`samples` are mono at 16 kHz."""
    return best_event(_shipped(), np.array(list(events(samples))))
