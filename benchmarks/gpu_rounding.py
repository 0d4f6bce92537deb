"""How far float16 turns the public model's gradients, on batches of real breathing, coughs and speech.

Each figure is the least cosine with float32's gradient, over the convolutions and the 12 layers. The control is
float32 itself, on the audio rounded to float16. Without a GPU it runs on the tests' pretend one.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
from omegaconf import OmegaConf
from torch import Tensor

from audio_frontend.cleaning import Cleaning, clean
from audio_frontend.decoding.reader import read_audio
from audio_frontend.errors import Rejected
from audio_frontend.front_ends.base import standardise
from audio_frontend.kernels.compute import Compute
from benchmarks.recordings import corpus
from fairseq_ext import encoder
from fairseq_ext.checkpoints import read_start, warm_start
from fairseq_ext.criterion import Criterion
from fairseq_ext.masking import Masking
from fairseq_ext.model import Model, ModelConfig
from fairseq_ext.optimization import FIRST_LOSS_SCALE
from respira.recipe.pretraining import Pretrain, file_settings

PUBLIC = "facebook/wav2vec2-base-960h"
SOUNDS = ("breathing-deep", "cough-heavy", "counting-normal")
BATCHES, CLIPS, SAMPLES = 9, 2, 32000


def public_model(device: torch.device) -> Model:
    """As `base` trains it, but with no layer dropped."""
    torch.manual_seed(0)
    settings = file_settings(Pretrain(config="base"))["model"] | {"init": PUBLIC, "encoder_layerdrop": 0}
    model = Model(OmegaConf.create(dataclasses.asdict(ModelConfig()) | settings))
    warm_start(model, read_start(PUBLIC), PUBLIC, True)
    return model.train().to(device)


def _crops(coswara: Path, sound: str) -> Iterator[Tensor]:
    """The first two seconds of each recording that has them, cleaned as for pretraining."""
    for file in sorted(coswara.rglob(f"{sound}.flac")):
        with contextlib.suppress(Rejected):
            samples = clean(read_audio(file), sound, Cleaning())[0][16000][:SAMPLES]
            if len(samples) == SAMPLES:
                yield standardise(torch.from_numpy(samples), 0, 1e-7)


def sources(coswara: Path) -> Iterator[Tensor]:
    """Batches of each sound in turn."""
    crops = [_crops(coswara, sound) for sound in SOUNDS]
    return (torch.stack(list(islice(crops[number % len(crops)], CLIPS))) for number in range(BATCHES))


def gradients(model: Model, source: Tensor, precision: str, seed: int) -> list[Tensor]:
    """Of the convolutions, and of each layer."""
    device, frames = model.mask_emb.device, (source.shape[1] - 400) // 320 + 1
    mask = torch.from_numpy(Masking.of(model.cfg).draw(len(source), frames, seed))
    inputs = {"source": source.to(device), "mask_indices": mask.to(device)}
    batch = {"id": range(len(source)), "seed": seed, "sample_size": int(mask.sum()), "net_input": inputs}
    model.zero_grad()
    (FIRST_LOSS_SCALE * Criterion(None, [0.1, 10], precision)(model, batch)[0]).backward()
    parts = (model.feature_extractor, *model.encoder.layers)
    return [torch.cat([parameter.grad.flatten() for parameter in part.parameters()]).cpu() for part in parts]


def least_cosine(first: list[Tensor], second: list[Tensor]) -> float:
    cosines = [torch.cosine_similarity(a.double(), b.double(), 0) for a, b in zip(first, second, strict=True)]
    return float(torch.stack(cosines).min())


def plain_keys() -> Any:
    """Meanwhile the keys are as stock makes them."""
    return mock.patch.object(encoder, "centred_keys", lambda projection, x, _: projection(x))


def run() -> dict[str, Any]:
    if Compute().device.type == "cpu":
        from tests import pretend_gpu

        pretend_gpu.install()
    model = public_model(Compute().device)
    cosines: dict[str, list[float]] = {"float16": [], "float16_with_plain_keys": [], "float32_on_rounded_audio": []}
    for number, source in enumerate(sources(corpus("coswara"))):
        exact = gradients(model, source, "float32", number)
        with plain_keys():
            plain = gradients(model, source, "float16", number)
        control = gradients(model, source.half().float(), "float32", number)
        others = gradients(model, source, "float16", number), plain, control
        for values, other in zip(cosines.values(), others, strict=True):
            values.append(round(least_cosine(exact, other), 4))
        print(cosines, flush=True)
    return {"gpu_rounding": {name: {"median": float(np.median(x)), "each": x} for name, x in cosines.items()}}
