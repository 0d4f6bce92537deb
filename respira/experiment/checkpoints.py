"""Read the weights that a front end starts from."""

from pathlib import Path

from audio_frontend.front_ends import Codes, FrontEnd, Wav2Vec2
from audio_frontend.weights import Weights

ENCODER = "encoder.safetensors"
"""The file in which stage 1 leaves a continued model."""


def read_weights(front_end: FrontEnd) -> Weights:
    """As `front_end.weights`, and also from a fairseq checkpoint, which only `fairseq_ext` can read."""
    if isinstance(front_end, Wav2Vec2 | Codes) and front_end.source.endswith(".pt"):
        from fairseq_ext.checkpoints import read_fairseq

        return front_end.select(read_fairseq(Path(front_end.source)))
    return front_end.weights()
