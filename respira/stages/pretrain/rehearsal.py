"""One small training step in this process, so that a fault of the device shows in seconds."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from hydra.core.override_parser.overrides_parser import OverridesParser

from audio_frontend.settings import SAMPLE_RATE
from respira.recipe import pretraining
from respira.recipe.settings import Recipe
from respira.stages.pretrain import command

CLIPS = 2


def rehearse(recipe: Recipe, encoder: Path | None = None) -> float:
    """Update the recipe's model once, on its device and in its precision. Returns the contrastive loss in bits.

    The batch is half a second of noise twice, so this does not show that a full batch fits in memory.
    The weights go to `encoder`, in the form that stage 2 reads.
    """
    from fairseq_ext.rehearsal import take_one_step

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        _write_noise(folder)
        settings = pretraining.file_settings(recipe.pretrain)
        plain = replace(recipe, tensorboard=False, pretrain=replace(recipe.pretrain, compile=False))
        overrides = command.overrides(plain, tsvs=folder, save_dir=folder, updates=1)
        for override in OverridesParser.create().parse_overrides(overrides):
            section, key = override.key_or_group.split(".")
            settings.setdefault(section, {})[key] = override.value()
        return take_one_step(settings, recipe.compute.device, encoder)


def _write_noise(folder: Path) -> None:
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, (CLIPS, command.SHORTEST_CROP))
    lines = ["."]
    for number, samples in enumerate(noise):
        soundfile.write(folder / f"{number}.wav", samples, SAMPLE_RATE)
        lines.append(f"{number}.wav\t{len(samples)}")
    (folder / "train.tsv").write_text("\n".join(lines))
