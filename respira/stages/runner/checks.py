"""Mistakes that would otherwise stop a run after its long work has begun."""

import contextlib
import importlib.util
from collections.abc import Iterator, Sequence
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.front_ends import FrontEnd
from audio_frontend.front_ends.augment import WHITE, noise_files
from audio_frontend.front_ends.base import PRETRAINED, check_layers
from downstream.classifiers import CLASSIFIERS
from downstream.targets import LabelType
from manifests.corpora import detect_corpus
from respira.experiment.checkpoints import read_weights
from respira.recipe import pretraining
from respira.recipe.settings import Recipe


def check_places(folder: Path, data: Sequence[Path]) -> None:
    for path in data:
        # A table names its files, so its folder may hold anything. Other corpora are searched for audio.
        if detect_corpus(path) != "table" and folder.resolve().is_relative_to(path.resolve()):
            raise UserError(f"{folder} is inside the corpus, which respira never writes to. Give another --exp.")


def check_target(recipe: Recipe, target: LabelType) -> None:
    unable = [name for name, system in recipe.systems.items() if not system.classifier.can_learn(target.learnt_as)]
    if unable:
        named = ", ".join(f"systems.{name} ({recipe.systems[name].classifier.kind})" for name in unable)
        removals = " ".join(f"systems.{name}=null" for name in unable)
        able = ", ".join(kind for kind, classifier in CLASSIFIERS.items() if classifier.can_learn(target.learnt_as))
        raise UserError(
            f"The label {target.description}, which {named} cannot learn. "
            f"Add {removals}, or choose a classifier.kind of: {able}."
        )


def check_cleaning(recipe: Recipe) -> None:
    """The front ends must take clips of that length, and hear the level where it is kept."""
    clean = recipe.clean
    heard_by = {
        name: getattr(system.classifier, "encoder", recipe.features[system.features])
        for name, system in recipe.systems.items()
    }
    for name, front_end in heard_by.items():
        if clean.max_clip_seconds > front_end.longest_seconds:
            raise UserError(
                f"systems.{name} hears at most {front_end.longest_seconds:g} s at once. "
                f"Set clean.max_clip_seconds={front_end.longest_seconds:g}, or use only features of kind rhythm."
            )
    if clean.keep_level and not any(heard_by[name].hears_level for name in recipe.members):
        raise UserError(
            "clean.keep_level has no effect, since every member's front end normalises its input. "
            "Add a system on mfcc, log_mel, descriptors or whisper features, with normalise=none."
        )


def check_models(recipe: Recipe, stages: range) -> None:
    """It also fetches the models, which a cluster's nodes may not be able to."""
    if recipe.tensorboard and importlib.util.find_spec("tensorboard") is None:
        raise UserError("tensorboard=true needs the tensorboard package. Install it: pip install tensorboard")
    if recipe.pretrained_readers and 1 in stages:
        _check_pretraining(recipe)
    if 2 in stages:
        for name, front_end in recipe.front_ends.items():
            with _blaming(f"features.{name}"):
                _check_front_end(front_end)
    if stages[-1] >= 3:
        for name, system in recipe.systems.items():
            with _blaming(f"systems.{name}"):
                system.classifier.check(recipe.features[system.features])


def _check_pretraining(recipe: Recipe) -> None:
    depth = pretraining.depth(recipe.pretrain)
    pretraining.start_settings(recipe.pretrain)
    if recipe.pretrain.teacher:
        from fairseq_ext.teacher import read_teacher

        with _blaming("pretrain.teacher"):
            read_teacher(recipe.pretrain.teacher)
    for front_end in recipe.pretrained_readers:
        check_layers(getattr(front_end, "layers", (0,)), depth, "the model of stage 1 (pretrain.layers)")


def _check_front_end(front_end: FrontEnd) -> None:
    if getattr(front_end, "source", None) != PRETRAINED:
        read_weights(front_end)
    if front_end.augment.count and front_end.augment.noise not in (None, WHITE):
        noise_files(str(front_end.augment.noise))


@contextlib.contextmanager
def _blaming(section: str) -> Iterator[None]:
    """A front end or a classifier does not know its name in the recipe, which the message needs."""
    try:
        yield
    except UserError as error:
        message = str(error).replace(" classifier.", f" {section}.classifier.")
        raise UserError(f"{section}: {message}") from None
