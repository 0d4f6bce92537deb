"""One tiny step of each stage on the GPU, so that a fault shows in seconds and not after hours of other work."""

import contextlib
import logging
import os
import tempfile
import traceback
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import loky
import numpy as np
import torch

from audio_frontend.errors import UserError
from audio_frontend.files import write_text
from audio_frontend.front_ends import FrontEnd
from audio_frontend.front_ends.base import PRETRAINED
from audio_frontend.kernels.compute import ALLOCATED, Compute, explain_no_gpu
from audio_frontend.kernels.gpus import why_no_gpu
from audio_frontend.settings import SAMPLE_RATE
from downstream.classifiers import FineTune
from downstream.dump import dump
from downstream.schedule import Fitting
from downstream.system import Split, System
from downstream.targets import Classes, LabelType
from manifests.clip import Case, Clip
from manifests.screening import write_clip
from respira.engine.keys import digest
from respira.engine.units import Round, Unit
from respira.experiment.checkpoints import ENCODER, read_weights
from respira.experiment.dataset import Dataset
from respira.experiment.folder import Folder, versions
from respira.recipe.settings import Recipe
from respira.stages.features import weights_name
from respira.stages.pretrain import encoder_for
from respira.tasks import task_of

log = logging.getLogger("respira")
RESULT = "records/rehearsal.txt"
DEVICE_STAGES = (1, 2, 3)
SLURM_GPU_VARIABLES = ("SLURM_JOB_GPUS", "SLURM_STEP_GPUS")
CLIP_SECONDS = 0.6


@dataclass(frozen=True)
class Trial:
    """Where stage 1 or 2 is already done, `encoder` and the front ends' `weights` are its files."""

    recipe: Recipe
    stages: tuple[int, ...]
    target: LabelType = field(default_factory=Classes)
    encoder: Path | None = None
    weights: dict[str, Path] = field(default_factory=dict)


def describe_device(compute: Compute) -> str:
    device = compute.device
    name = f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)
    if compute.dtype == torch.int16:
        return f"{name} in float32, and frozen encoders in int16"
    return f"{name} in {str(compute.dtype).removeprefix('torch.')}"


def describe_place(recipe: Recipe) -> str:
    """Under Slurm the device is another machine's, and only a job can name it."""
    if recipe.launcher == "slurm":
        return f"on Slurm's {'GPUs' if _uses_gpu(recipe) else 'CPUs'} with precision={recipe.precision}"
    _check_for_idle_gpu(recipe)
    count = torch.cuda.device_count() if _uses_gpu(recipe) else 0
    return f"on {describe_device(recipe.compute)}" + (f", with {count} GPUs in all" if count > 1 else "")


def _check_for_idle_gpu(recipe: Recipe) -> None:
    """A laptop may go on with its CPU. Inside a Slurm job that holds a GPU, that would waste the GPU for days."""
    if recipe.device != "auto" or _uses_gpu(recipe):
        return
    if any(os.environ.get(name) for name in SLURM_GPU_VARIABLES):
        raise UserError(explain_no_gpu(ALLOCATED))
    if fault := why_no_gpu():
        log.warning(f"{fault} This run goes on with the CPU.")


def _uses_gpu(recipe: Recipe) -> bool:
    if recipe.launcher == "slurm":
        return recipe.device != "cpu" and recipe.slurm.gpus > 0
    return recipe.compute.device.type != "cpu"


def rounds(dataset: Dataset, recipe: Recipe, folder: Folder, wanted: range, target: LabelType) -> Iterator[Round]:
    """It is done once for the same settings, packages and place."""
    stages = tuple(number for number in DEVICE_STAGES if number in wanted)
    if not recipe.pretrained_readers:
        stages = tuple(number for number in stages if number != 1)
    if not (recipe.rehearse and stages and _uses_gpu(recipe)):
        return
    trial = _with_finished_work(dataset, recipe, folder, Trial(recipe, stages, target), wanted[0])
    settings = recipe.pretrain, recipe.front_ends, recipe.systems, recipe.slurm, recipe.compute
    key = digest(settings, stages, target.outputs + 1, describe_place(recipe), versions())
    work = partial(_perform_and_note, trial, folder / RESULT)
    if recipe.launcher == "slurm":
        yield Round([Unit("rehearsal", key, work)], "rehearsing on a GPU", gpu=True)
    elif recipe.compute.device.type == "cuda":
        yield Round([Unit("rehearsal", key, partial(in_own_process, work))])
    else:
        yield Round([Unit("rehearsal", key, work)])
    log.info(f"rehearsal: passed on {(folder / RESULT).read_text(encoding='utf-8')}")


def _with_finished_work(dataset: Dataset, recipe: Recipe, folder: Folder, trial: Trial, start: int) -> Trial:
    if start > 1 and trial.recipe.pretrained_readers:
        trial = replace(trial, encoder=encoder_for(recipe, folder, dataset.sounds[0])[0])
    if start > 2:
        stems = {name: weights_name(recipe, name, dataset.sounds[0]) for name in trial.recipe.front_ends}
        trial = replace(trial, weights={name: folder / f"{x}.safetensors" for name, x in stems.items()})
    return trial


def in_own_process(work: Callable[[], list[Path]]) -> list[Path]:
    """A process keeps its hold on a GPU until it ends, and pretraining's trainer needs all of it."""
    with loky.ProcessPoolExecutor(1) as pool:
        try:
            return pool.submit(work).result()
        except loky.BrokenProcessPool:
            raise UserError(
                "The rehearsal's process died on the GPU. Check its driver and free memory, or use device=cpu."
            ) from None


def _perform_and_note(trial: Trial, result: Path) -> list[Path]:
    device = describe_device(trial.recipe.compute)  # first, since a job without its GPU must stop here
    with tempfile.TemporaryDirectory() as temporary:
        perform(trial, Path(temporary))
    return [write_text(result, device)]


def perform(trial: Trial, folder: Path) -> None:
    """The stages' own code on a few clips of noise. A classifier's batch has its real size, and so its memory."""
    recipe, encoder = trial.recipe, trial.encoder or folder / ENCODER
    if 1 in trial.stages:
        from respira.stages.pretrain.rehearsal import rehearse  # fairseq takes seconds to import

        with _blaming("pretraining", recipe):
            rehearse(recipe, encoder)
    if max(trial.stages) < 2:
        return
    clips = write_noise(folder, {front_end.rate for front_end in recipe.front_ends.values()}, trial.target)
    for name, front_end in recipe.front_ends.items():
        with _blaming(f"features.{name}", recipe):
            weights = trial.weights.get(name)
            weights = weights or read_weights(_reading(front_end, encoder)).save(folder / f"{name}.safetensors")
            dump(front_end, weights, clips, folder, folder / "features" / name, recipe.compute, 0)
    if 3 in trial.stages:
        for name, system in recipe.systems.items():
            with _blaming(f"systems.{name}", recipe):
                _fit_one_batch(trial, name, system, clips, encoder=encoder, folder=folder)


def _reading(front_end: Any, encoder: Path) -> FrontEnd:
    return replace(front_end, source=str(encoder)) if getattr(front_end, "source", None) == PRETRAINED else front_end


def write_noise(folder: Path, rates: set[int], target: LabelType) -> list[Clip]:
    """Clean clips as stage 0 leaves them, one for each subject."""
    rng = np.random.default_rng(0)
    clips = []
    for number, label in enumerate(target.example_labels()):
        by_rate = {
            rate: rng.uniform(-1, 1, round(CLIP_SECONDS * rate)).astype(np.float32)
            for rate in sorted({SAMPLE_RATE, *rates})
        }
        at_16_khz = by_rate[SAMPLE_RATE]
        case = Case(f"s{number}", f"s{number}", label, marks=target.example_marks(label))
        clip = Clip(f"0/{number}-0", "noise", case, len(at_16_khz), zlib.crc32(at_16_khz.data))
        for rate, samples in by_rate.items():
            write_clip(folder / clip.audio_file(rate), samples, rate)
        clips.append(clip)
    return clips


def _fit_one_batch(trial: Trial, name: str, system: System, clips: list[Clip], *, encoder: Path, folder: Path) -> None:
    classifier = system.classifier
    if isinstance(classifier, FineTune):
        classifier = replace(classifier, encoder=_reading(classifier.encoder, encoder))
    task_of(trial.recipe.data).training.fit(
        classifier,
        trial.recipe.features[system.features],
        shards=[folder / "features" / system.features],
        split=Split("rehearsal", train=clips, valid=clips[:2]),
        source=None,
        fitting=Fitting(replace(system.train, epochs=1, updates_per_epoch=1), compute=trial.recipe.compute),
        starts=[],
        stem=folder / "models" / name,
        target=trial.target,
    )


@contextlib.contextmanager
def _blaming(part: str, recipe: Recipe) -> Iterator[None]:
    """Whatever goes wrong becomes one message, which a Slurm job can hand back."""
    try:
        yield
    except Exception as error:
        raise UserError(
            f"{part} failed its rehearsal on {recipe.compute.device}, before any long work. {_cause(error)}\n"
            "device=cpu avoids the GPU, and rehearse=false goes on regardless."
        ) from error


def _cause(error: Exception) -> str:
    if isinstance(error, UserError):
        return str(error)
    if isinstance(error, torch.OutOfMemoryError):
        return "It ran out of memory. Lower train.batch, or take a larger GPU."
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} at {frame.filename}:{frame.lineno}: {str(error).strip()[:400]}"
