"""Stage 1: continue wav2vec 2.0 with `fairseq-hydra-train`."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.files import write_json
from manifests.archives import stamps
from manifests.clip import Clip
from manifests.fairseq_tsv import ALL_SOUNDS, pretraining_split
from manifests.recording import DEV
from respira.engine.jobs import progress
from respira.engine.keys import digest
from respira.engine.units import Round, Unfinished, Unit
from respira.experiment.checkpoints import ENCODER
from respira.experiment.dataset import Dataset
from respira.experiment.folder import FORMAT_VERSION, Folder
from respira.recipe import pretraining
from respira.recipe.settings import Recipe
from respira.stages.pretrain import command, launch, progress_log, resuming

log = logging.getLogger("respira")


def models(dataset: Dataset, recipe: Recipe) -> list[str]:
    """The folders under `pretrain/`: one for each sound, or `all`."""
    if not recipe.pretrained_readers:
        return []
    sounds = dataset.sounds or sorted({clip.sound for clip in dataset.clips if clip.case.split == DEV})
    return sounds if recipe.pretrain.per_sound else [ALL_SOUNDS]


def encoder_for(recipe: Recipe, folder: Folder, sound: str) -> tuple[Path, int]:
    """The weights that a sound's front ends read, and their checksum."""
    name = f"pretrain/{sound if recipe.pretrain.per_sound else ALL_SOUNDS}"
    return folder / name / ENCODER, dict(folder.contents(name))[f"{name}/{ENCODER}"]


def source_stamps(source: str | None) -> list[Any]:
    """What shows that a local checkpoint changed. A hub id is taken to stay the same."""
    path = Path(source or "\n")
    return stamps(sorted(path.iterdir()) if path.is_dir() else [path])


def rounds(dataset: Dataset, recipe: Recipe, folder: Folder) -> Iterator[Round]:
    yield Round([_unit(dataset, recipe, folder, sound) for sound in models(dataset, recipe)])


def announce(dataset: Dataset, recipe: Recipe, folder: Folder) -> None:
    if not models(dataset, recipe):
        log.info("No system of this recipe reads a pretrained wav2vec 2.0.")
    for sound in models(dataset, recipe):
        summary = folder.read_json(f"pretrain/{sound}/summary.json")
        if summary["problem"]:
            log.warning(f"{sound}: {summary['problem']}")
        else:
            loss = f"held-out loss {summary['held_out_loss']:.2f} bits (chance {summary['chance']:.2f})"
            log.info(f"{sound}: {loss}, code perplexity {summary['code_perplexity']:.0f}")


def _unit(dataset: Dataset, recipe: Recipe, folder: Folder, sound: str) -> Unit:
    settings = recipe.pretrain
    split = pretraining_split(dataset.pretraining_clips, sound)
    if not all(split.values()):
        raise UserError(f"Pretraining on '{sound}' needs at least two development subjects. Add recordings.")
    audio = {part: [(clip.id, clip.checksum) for clip in clips] for part, clips in split.items()}
    stamped = source_stamps(pretraining.start_of(settings))
    if settings.teacher:
        stamped += source_stamps(pretraining.teacher_of(settings))
    key = digest(
        replace(settings, ranks=1, nodes=1, compile=False),  # they change only the speed
        pretraining.file_settings(settings),
        stamped,
        audio,
        recipe.seed,
        recipe.precision,
    )
    return Unit(f"pretrain/{sound}", key, partial(_train, recipe, folder, sound, split["train"], key=key))


def _public_name(source: str | None) -> str | None:
    """A hub id, or the name of a local checkpoint without its folders."""
    return Path(source).name if source and Path(source).is_absolute() else source


def _train(recipe: Recipe, folder: Folder, sound: str, clips: list[Clip], *, key: str) -> list[Path]:
    save_dir = folder / "pretrain" / sound
    log_file = save_dir / "train.log"
    resuming.clear_unless_resumable(save_dir, key)
    updates = command.count_updates(recipe.pretrain, clips)
    tsvs = folder / "data" / "fairseq" / sound
    arguments = command.arguments(recipe, tsvs=tsvs, save_dir=save_dir, updates=updates)

    with progress(f"pretraining {sound}", updates) as bar:
        follower = progress_log.Follower(log_file, bar)
        try:
            launch.train(arguments, log_file, recipe, folder.path, follower.catch_up)
        except UserError as error:
            if any(save_dir.glob("checkpoint_*.pt")):
                raise Unfinished(str(error)) from None
            raise
        follower.catch_up()
        bar.update(updates - bar.n)
    for copy in save_dir.glob(resuming.NUMBERED):
        copy.unlink()
    summary = progress_log.summarise(progress_log.read(log_file), pretraining.file_settings(recipe.pretrain)["model"])
    about = {
        "format_version": FORMAT_VERSION,
        "start": _public_name(pretraining.start_of(recipe.pretrain)),
        "teacher": _public_name(pretraining.teacher_of(recipe.pretrain)),
    }
    return [save_dir / ENCODER, write_json(save_dir / "summary.json", about | summary)]
