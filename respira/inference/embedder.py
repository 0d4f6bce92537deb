"""An encoder as a step of a scikit-learn pipeline."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from audio_frontend.errors import UserError
from respira.inference.audio_loader import OK
from respira.inference.embedding import Embeddings, embed_each
from respira.inference.encoders import open_encoder
from respira.inference.inputs import requests_for
from respira.inference.settings import read_inference_settings


class Embedder(TransformerMixin, BaseEstimator):
    """Turns paths, or waveforms at `sample_rate`, into (recordings, values), as `respira.embed` does.

    It learns nothing, so it cannot leak between folds. A file that is refused raises `UserError`.

    Parameters
    ----------
    model, features, layers, sound, sample_rate
        As for `respira.embed`.
    overrides : sequence of str
        Settings as `key=value`: `device`, `jobs`, `precision` and `limits.*`.

    Examples
    --------
    >>> respira.Embedder("exp/tiny").fit_transform(["cough.wav", "speech.wav"]).shape
    (2, 96)
    """

    def __init__(
        self,
        model: str | os.PathLike[str],
        *,
        features: str | None = None,
        layers: Sequence[int] = (),
        sound: str | None = None,
        sample_rate: int | None = None,
        overrides: Sequence[str] = (),
    ) -> None:
        self.model = model
        self.features = features
        self.layers = layers
        self.sound = sound
        self.sample_rate = sample_rate
        self.overrides = overrides

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def fit(self, X: Any, y: Any = None) -> "Embedder":
        return self

    def transform(self, X: Any) -> np.ndarray:
        items = list(X.to_numpy() if hasattr(X, "to_numpy") else X)
        items = [item[0] if isinstance(item, np.ndarray | list) and len(item) == 1 else item for item in items]
        encoder = open_encoder(os.fspath(self.model), self.features, self.layers)
        settings = read_inference_settings(self.overrides)
        requests = requests_for(items, settings.reading, encoder.sounds, sound=self.sound, sample_rate=self.sample_rate)
        if len(requests) != len(items):
            raise UserError("Each row must be one recording, and no folder or table. respira.embed takes those.")
        embeddings = Embeddings.of(embed_each(encoder, requests, settings, frames=False), has_frames=False)
        for file, status in zip(embeddings.file, embeddings.status, strict=True):
            if status != OK:
                raise UserError(f"{file} gives no embedding ({status}). Leave it out; respira.embed lists all such.")
        return embeddings.embedding
