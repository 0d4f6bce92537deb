"""The settings of stage 1, and the `fairseq-hydra-train` arguments that they become."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import yaml

from audio_frontend.errors import UserError, suggest
from audio_frontend.settings import Amount, Count, Speed
from respira.recipe.reader import merge
from respira.recipe.resources import CONFIGS

SCRATCH = "scratch"
SECTIONS = (
    "model",
    "task",
    "dataset",
    "criterion",
    "optimization",
    "optimizer",
    "lr_scheduler",
    "checkpoint",
    "common",
)
MANAGED = (
    "user_dir",
    "data",
    "init",
    "teacher",
    "save_dir",
    "restore_file",
    "log_format",
    "log_file",
    "update_freq",
    "speed",
)
PLAIN_VALUE = re.compile(r"[\w.+-]+|\[[\d.,e +-]*\]")


@dataclass(frozen=True)
class Pretrain:
    """`config` names a file in configs/pretrain, which gives whatever is left null here.

    `init` is a hub id, a Hugging Face folder, a fairseq .pt file or `scratch`. An update takes `batches_per_update`
    batches however many `ranks` share them. `overrides` are fairseq's own settings, by section. The audio is played
    `speed` times as fast. `teacher` is a Whisper's hub id or folder, whose hidden states the model also learns.
    `compile` asks for `torch.compile`, and `auto` does so for a long run on a GPU.
    """

    config: str = "laptop"
    init: str | None = None
    layers: Count | None = None
    per_sound: bool = False
    updates: Count | None = None
    epochs: Count | None = None
    learning_rate: Amount | None = None
    batches_per_update: Count = 1
    ranks: Count = 1
    nodes: Count = 1
    overrides: dict[str, dict[str, str]] = field(default_factory=dict)
    speed: Speed = 1
    teacher: str | None = None
    compile: bool | Literal["auto"] = False

    def __post_init__(self) -> None:
        names = sorted(path.stem for path in (CONFIGS / "pretrain").glob("*.yaml"))
        if self.config not in names:
            raise UserError(f"config is '{self.config}'. {suggest(self.config, names)}")
        if self.batches_per_update % self.ranks or self.ranks % self.nodes:
            raise UserError(
                f"{self.ranks} ranks on {self.nodes} nodes cannot share {self.batches_per_update} batches evenly. "
                "Make batches_per_update a multiple of ranks, and ranks a multiple of nodes."
            )
        # Hydra resolves ${...}, and fairseq imports and evaluates some of its settings. A recipe must run no code.
        for section, values in self.overrides.items():
            if section not in SECTIONS:
                raise UserError(f"overrides has no section '{section}'. {suggest(section, SECTIONS)}")
            for key, value in values.items():
                if not re.fullmatch(r"[a-z]\w*", key) or key in MANAGED or not PLAIN_VALUE.fullmatch(value):
                    raise UserError(
                        f"overrides.{section}.{key}={value} is not passed on. Give a number, a word or a quoted list "
                        "of numbers, for a setting that respira does not manage."
                    )


def file_settings(settings: Pretrain) -> dict[str, Any]:
    shared, own = (
        yaml.safe_load((CONFIGS / "pretrain" / f"{name}.yaml").read_bytes())
        for name in ("parts/shared", settings.config)
    )
    return merge(merge(own, shared), settings.overrides)


def _located(source: str) -> str:
    return str(Path(source).resolve()) if Path(source).exists() else source


def start_of(settings: Pretrain) -> str | None:
    init = settings.init or file_settings(settings)["model"]["init"]
    return None if init in (None, SCRATCH) else _located(init)


def teacher_of(settings: Pretrain) -> str | None:
    return _located(settings.teacher) if settings.teacher else None


def depth(settings: Pretrain) -> int:
    return settings.layers or int(file_settings(settings)["model"]["encoder_layers"])


def quoted(text: object) -> str:
    """Any text as one value in Hydra's override grammar."""
    escaped = re.sub(r"(\\*)\$\{", r"\1\1\\${", str(text))
    return "'" + re.sub(r"(\\*)('|$)", lambda match: match[1] * 2 + ("\\'" if match[2] else ""), escaped) + "'"


def start_settings(settings: Pretrain) -> dict[str, Any]:
    """The overrides that give the model the starting checkpoint's shape."""
    if (init := start_of(settings)) is None:
        return {"model.init": "null"}
    from fairseq_ext.checkpoints import ENCODER, SIZES, read_start

    start = read_start(init)
    if depth(settings) > start.about["encoder_layers"]:
        raise UserError(f"{init} has {start.about['encoder_layers']} layers. Set pretrain.layers to at most that.")
    names = (*ENCODER, *SIZES[1:]) if "quantizer.vars" in start.tensors else ENCODER
    found = {f"model.{name}": start.about[name] for name in names}
    if "quantizer.vars" in start.tensors:
        found["model.head_lr_factor"] = 1
    found["model.conv_feature_layers"] = quoted([tuple(layer) for layer in start.about["conv_feature_layers"]])
    return found | {"model.init": quoted(init), "task.normalize": start.about["normalize"]}
