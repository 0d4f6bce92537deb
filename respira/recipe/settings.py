"""A recipe: every setting of a run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from audio_frontend.cleaning import Cleaning
from audio_frontend.errors import UserError, suggest
from audio_frontend.events.matching import Collars
from audio_frontend.front_ends import FRONT_ENDS, FrontEnd
from audio_frontend.front_ends.base import PRETRAINED
from audio_frontend.kernels.compute import ALLOCATED, Compute, Precision
from audio_frontend.settings import Amount, Count, Limits, Range
from downstream.classifiers import CLASSIFIERS, Classifier
from downstream.clinical import Clinical
from downstream.combine import Mixing
from downstream.decision import Decision
from downstream.evaluation.audit.findings import Audit
from downstream.schedule import Schedule
from downstream.system import System
from manifests.corpora.reading import Data
from manifests.text import decode, read_bytes
from respira.engine.slurm import Slurm
from respira.recipe.pretraining import Pretrain
from respira.recipe.reader import Kinds, Tree, apply_overrides, build, is_null, merge, parse_yaml, read_limits
from respira.recipe.resources import CONFIGS, recipe_names

KINDS: Kinds = {FrontEnd: FRONT_ENDS, Classifier: CLASSIFIERS}
ENSEMBLE, FUSION, FINAL = "ensemble", "fusion", "final"


@dataclass(frozen=True)
class Ensemble(Mixing):
    """How the systems of one sound are mixed. Without `members`, every system is one."""

    members: tuple[str, ...] = ()


@dataclass(frozen=True)
class Fusion(Mixing):
    """How the sounds are mixed. `variants` are further sets of fixed weights, reported beside the final one."""

    variants: dict[str, dict[str, Amount]] = field(default_factory=dict)

    def variants_for(self, sounds: Sequence[str]) -> dict[str, dict[str, Amount]]:
        """Those with equal weights, and those with a weight for each of the `sounds`."""
        return {name: weights for name, weights in self.variants.items() if not weights or weights.keys() >= {*sounds}}


@dataclass(frozen=True)
class Report:
    """The `report` section. Recordings are personal data, so ids and audio are shown only on request.

    `names` are for readers: `outcome`, and any class by its own name or as `positive` and `negative`.
    """

    ids: bool = False
    audio: bool = False
    names: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Recipe:
    seed: Annotated[int, Range(0, 2**31 - 1)] = 0
    device: Literal["auto", "cpu", "cuda"] = "auto"
    precision: Precision = "auto"
    launcher: Literal["local", "torchrun", "slurm"] = "local"
    jobs: Count | None = None
    threads: Count = 1
    rehearse: bool = True
    tensorboard: bool = False
    slurm: Slurm = field(default_factory=Slurm)
    limits: Limits = field(default_factory=Limits)
    synthetic_subjects: Annotated[int, Range(20, 10_000)] = 60
    data: Data = field(default_factory=Data)
    clean: Cleaning = field(default_factory=Cleaning)
    pretrain: Pretrain = field(default_factory=Pretrain)
    features: dict[str, FrontEnd] = field(default_factory=dict)
    train: Schedule = field(default_factory=Schedule)
    systems: dict[str, System] = field(default_factory=dict)
    ensemble: Ensemble = field(default_factory=Ensemble)
    fusion: Fusion = field(default_factory=Fusion)
    decision: Decision = field(default_factory=Decision)
    clinical: Clinical = field(default_factory=Clinical)
    collars: Collars = field(default_factory=Collars)
    compare: dict[str, str] = field(default_factory=dict)
    audit: Audit = field(default_factory=Audit)
    report: Report = field(default_factory=Report)
    sweep: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.systems:
            raise UserError("The recipe has no systems. Add one, or begin the file with 'extends: default'.")
        names = [*self.systems, *self.fusion.variants]
        for name in (*names, *self.features):
            if (
                not re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,60}", name)
                or name in (ENSEMBLE, FINAL, "test")
                or names.count(name) > 1
            ):
                raise UserError(f"'{name}' is taken, or cannot name a folder. Use small letters, digits, - and _.")
        for name, system in self.systems.items():
            if system.features not in self.features:
                raise UserError(
                    f"systems.{name}.features is '{system.features}'. {suggest(system.features, self.features)}"
                )
            if system.averaging and not hasattr(system.classifier, "network"):
                raise UserError(f"systems.{name}: only neural networks can be averaged. Set averaging to null.")
        for name in (*self.ensemble.members, *self.ensemble.weights):
            if name not in self.systems:
                raise UserError(f"The ensemble names '{name}', which is no system. {suggest(name, self.systems)}")
        if self.ensemble.is_fixed and (lacking := set(self.members) - set(self.ensemble.weights)):
            raise UserError(f"ensemble.weights has no weight for '{min(lacking)}'. Give one for every member.")
        for weights in (self.ensemble.weights, self.fusion.weights, *self.fusion.variants.values()):
            if weights and not any(weights.values()):
                raise UserError(f"The weights of {', '.join(weights)} are all zero. Raise one.")
        for name in (*self.compare, *self.compare.values()):
            if name not in self.systems:
                raise UserError(f"compare names '{name}', which is no system. {suggest(name, self.systems)}")

    @property
    def compute(self) -> Compute:
        holds_gpu = self.launcher == "slurm" and self.slurm.gpus > 0 and self.device != "cpu"
        return Compute(ALLOCATED if holds_gpu else self.device, self.precision)

    @property
    def members(self) -> list[str]:
        return list(dict.fromkeys(self.ensemble.members or self.systems))

    @property
    def front_ends(self) -> dict[str, FrontEnd]:
        """Those that some system reads."""
        return {system.features: self.features[system.features] for system in self.systems.values()}

    @property
    def pretrained_readers(self) -> list[FrontEnd]:
        """The front ends, frozen or to be fine-tuned, that read the model of stage 1."""
        tuned = [getattr(system.classifier, "encoder", None) for system in self.systems.values()]
        return [f for f in (*self.front_ends.values(), *tuned) if f and getattr(f, "source", None) == PRETRAINED]


def recipe_of_task(tree: Tree) -> str | None:
    """The shipped recipe that is named after the task which the settings ask for, if the task has one."""
    data = tree["data"] if isinstance(tree.get("data"), dict) else {}
    target = build(Data, {key: data[key] for key in ("target", "task") if key in data}, "data").target
    return target if target in recipe_names() else None


def _read_tree(config: str, folder: Path, limits: Limits, kept: Tree, seen: tuple[Path, ...] = ()) -> Tree:
    is_shipped = config in recipe_names()
    path = CONFIGS / "recipes" / f"{config}.yaml" if is_shipped else folder / config
    if not path.is_file():
        raise UserError(f"'{config}' is neither a recipe nor a file. {suggest(config, recipe_names())}")
    if path.resolve() in seen:
        raise UserError(f"{path} extends itself. Break the circle.")
    tree = parse_yaml(decode(read_bytes(path, limits), path), str(path), limits)
    if not isinstance(tree, dict) or not tree:
        raise UserError(f"{path} holds no settings. Write lines such as 'extends: default' and 'seed: 1'.")
    parent = tree.pop("extends", None if "systems" in tree else recipe_of_task(tree) or "default")
    below, above = ({}, kept) if is_shipped else (kept, {})
    base = _read_tree(str(parent), path.parent, limits, below, (*seen, path.resolve())) if parent else below
    return merge(merge(base, tree), above)


def _with_schedule(name: str, system: Tree, shared: Tree) -> Tree:
    """Lay the system's `train` over the recipe's, of whose epochs it takes at most `max_epochs`."""
    system = dict(system)
    if not is_null(most := system.pop("max_epochs", None)):
        epochs = build(Count, shared.get("epochs", Schedule.epochs), "train.epochs")
        shared = shared | {"epochs": min(epochs, build(Count, most, f"systems.{name}.max_epochs"))}
    return system | {"train": merge(shared, system.get("train") or {})}


def build_recipe(tree: Tree) -> Recipe:
    shared = tree["train"] if isinstance(tree.get("train"), dict) else {}
    if isinstance(systems := tree.get("systems"), dict):
        sections = {name: system for name, system in systems.items() if isinstance(system, dict)}
        tree = tree | {"systems": systems | {name: _with_schedule(name, sections[name], shared) for name in sections}}
    return build(Recipe, tree, kinds=KINDS)


def read_recipe(config: str, overrides: Sequence[str] = (), kept: Tree | None = None) -> Recipe:
    """`kept` are an experiment's own settings. They lie over the shipped recipes, and under the user's files."""
    limits = read_limits([override for override in overrides if override.startswith("limits.")])
    return build_recipe(apply_overrides(_read_tree(config, Path(), limits, kept or {}), overrides))
