"""The encoders of experiments, bundles, checkpoints and hubs: open one for `embed`, or export it for transformers."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path, PurePath
from typing import Any

from audio_frontend.cleaning import Cleaning
from audio_frontend.errors import UserError, suggest
from audio_frontend.front_ends import FrontEnd, Onnx, Transformers, Wav2Vec2, Whisper, hub
from audio_frontend.front_ends.base import PRETRAINED
from audio_frontend.weights import Weights
from manifests.fairseq_tsv import ALL_SOUNDS
from respira.bundle.format import read_bundle
from respira.bundle.hub_layout import write_hub_layout
from respira.bundle.migrate import DESCRIPTION
from respira.engine.units import is_done
from respira.experiment import checkpoints
from respira.experiment.checkpoints import ENCODER
from respira.experiment.marker import Marker
from respira.experiment.migrate import current_marker
from respira.recipe.reader import build
from respira.recipe.settings import KINDS

log = logging.getLogger("respira")
ANY_SOUND = ""
UNCUT = Cleaning(activity="none")
LAST_CHECKPOINT = "checkpoint_last.pt"


def continued_models(experiment: Path) -> dict[str, Path]:
    """The finished models of stage 1, by the name of their folder."""
    files = {path.parent.name: path for path in sorted(experiment.glob(f"pretrain/*/{ENCODER}"))}
    finished = {name: path for name, path in files.items() if is_done(experiment, f"pretrain/{name}")}
    if finished:
        return finished
    remedy = "Give an experiment folder that has passed stage 1, or a fairseq checkpoint"
    if by_hand := sorted(experiment.glob(f"*/{LAST_CHECKPOINT}")):
        remedy += f", such as {by_hand[0].parent}"
    raise UserError(f"{experiment} holds no continued model. {remedy}.")


def find_checkpoint(path: Path) -> Path | None:
    """The file that `path` names, if it is a checkpoint of fairseq-hydra-train or the folder that it saves to."""
    if path.is_dir():
        files = [] if (path / "config.json").is_file() else [path / ENCODER, path / LAST_CHECKPOINT]
        return next((file for file in files if file.is_file()), None)
    if path.suffix not in (".pt", ".safetensors"):
        return None
    if not path.is_file():
        raise UserError(f"The checkpoint {path} does not exist. Check the path.")
    return path


def read_checkpoint(path: Path) -> Weights:
    if path.suffix == ".pt":
        from fairseq_ext.checkpoints import read_fairseq  # needs fairseq

        return read_fairseq(path)
    weights = Weights.load(path)
    if "conv_feature_layers" not in weights.about:
        raise UserError(f"{path} holds no wav2vec 2.0. Give the {ENCODER} or the {LAST_CHECKPOINT} of pretraining.")
    return weights


def export_transformers(model: Path, target: Path) -> list[Path]:
    """Write Hugging Face's layout: a checkpoint into `target`, and each model of an experiment into a folder there."""
    if checkpoint := find_checkpoint(model):
        encoder = read_checkpoint(checkpoint)
        return [write_hub_layout(target, encoder, {"Made from": checkpoint.name} | _shape(encoder))]
    folders = []
    for name, path in continued_models(model).items():
        encoder = Weights.load(path)
        facts = {"Sounds": name} | _shape(encoder) | _training(path.parent)
        folders.append(write_hub_layout(target / name, encoder, facts))
    return folders


def _shape(encoder: Weights) -> dict[str, str]:
    return {
        "Transformer layers": str(encoder.about["encoder_layers"]),
        "Played faster by": str(encoder.about.get("speed", 1)),
    }


def _training(folder: Path) -> dict[str, str]:
    """What the files beside a model say of its training. The folder's settings may have changed since."""
    summary = json.loads((folder / "summary.json").read_bytes())
    start = summary.get("start", "not recorded") or "random weights"
    facts = {"Started from": PurePath(start).name if PurePath(start).is_absolute() else start}
    if summary.get("teacher"):
        facts["Taught by"] = summary["teacher"]
    if summary["valid"]:
        facts["Updates"] = f"{summary['valid'][-1]['update']:.0f}"
        facts["Held-out loss"] = f"{summary['held_out_loss']:.2f} bits; chance is {summary['chance']:.2f}"
    if summary["problem"]:
        facts["Warning"] = summary["problem"]
    return facts


@dataclass(frozen=True)
class Encoder:
    """`weights` has an entry for each sound, or one under `ANY_SOUND`."""

    front_end: FrontEnd
    weights: dict[str, Weights]
    clean: Cleaning

    @property
    def sounds(self) -> tuple[str, ...]:
        return tuple(sound for sound in self.weights if sound != ANY_SOUND)


def open_encoder(model: str, features: str | None, layers: Sequence[int]) -> Encoder:
    """`model` is an experiment, a bundle, a checkpoint, a hub id, a folder in the hub's layout or an ONNX file."""
    path = Path(model).expanduser()
    if marker := current_marker(path):
        return _from_experiment(path, marker, features, layers)
    if (path / DESCRIPTION).is_file():
        return _from_bundle(path, features, layers)
    if features:
        raise UserError(f"{model} is one encoder, so there are no features to choose from. Leave them out.")
    if checkpoint := find_checkpoint(path):
        return _from_checkpoint(checkpoint, layers)
    return _from_source(str(path) if path.exists() else model, layers)


def _chosen_name(front_ends: Mapping[str, FrontEnd], name: str | None) -> str:
    """Without a `name`: the model of stage 1, or else another encoder, or else the first."""

    def preference(key: str) -> tuple[bool, ...]:
        source = getattr(front_ends[key], "source", None)
        return front_ends[key].kind == "codes", source != PRETRAINED, not source

    if name is None:
        return min(front_ends, key=preference)
    if name not in front_ends:
        raise UserError(f"This model has no features '{name}'. {suggest(name, front_ends)}")
    return name


def _with_layers(front_end: FrontEnd, layers: Sequence[int]) -> FrontEnd:
    if not layers:
        return front_end
    if "layers" not in {field.name for field in fields(front_end)}:
        raise UserError(f"A front end of kind {front_end.kind} has no layers to choose from. Leave them out.")
    if min(layers) < 0 and not isinstance(front_end, Transformers):
        raise UserError("Layers count from 0, which is the transformer's input.")
    return replace(front_end, layers=tuple(layers))  # type: ignore[call-arg]


def _from_experiment(folder: Path, marker: Marker, features: str | None, layers: Sequence[int]) -> Encoder:
    recipe = marker.resolved
    clean = build(Cleaning, recipe["clean"])
    front_ends = {name: build(FrontEnd, tree, kinds=KINDS) for name, tree in recipe["features"].items()}
    name = _chosen_name(front_ends, features)
    front_end = _with_layers(front_ends[name], layers)
    if getattr(front_end, "source", None) == PRETRAINED:
        return Encoder(front_end, _continued_weights(folder, front_end, recipe["pretrain"]["per_sound"]), clean)
    stored = _stored_weights(folder, name, front_ends[name])
    if stored and _holds_layers(front_ends[name], front_end):
        return Encoder(front_end, {ANY_SOUND: Weights.load(stored)}, clean)
    if stored:
        log.warning(f"{folder} stores only the layers that it reads, so these come from the source as it is today.")
    return Encoder(front_end, {ANY_SOUND: checkpoints.read_weights(front_end)}, clean)


def _continued_weights(folder: Path, front_end: Any, per_sound: bool) -> dict[str, Weights]:
    weights = {
        sound if per_sound else ANY_SOUND: checkpoints.read_weights(replace(front_end, source=str(path)))
        for sound, path in continued_models(folder).items()
        if (sound != ALL_SOUNDS) == per_sound
    }
    if not weights:
        raise UserError(f"Stage 1 is not done for the last settings of {folder}. Run it with --exp {folder}.")
    return weights


def _stored_weights(folder: Path, name: str, front_end: FrontEnd) -> Path | None:
    """The copy that stage 2 made of a front end's weights, if that stage last ran with the same front end."""
    unit = f"features/{name}/weights"
    try:
        tree = json.loads((folder / "features/about.json").read_bytes())["config"]["features"][name]
    except (OSError, ValueError, KeyError):
        return None
    if is_done(folder, unit) and build(FrontEnd, tree, kinds=KINDS) == front_end:
        return folder / f"{unit}.safetensors"
    return None


def _holds_layers(stored: FrontEnd, wanted: FrontEnd) -> bool:
    """Stored weights end at the deepest layer that their front end reads."""
    if isinstance(stored, Wav2Vec2 | Whisper) and isinstance(wanted, Wav2Vec2 | Whisper):
        return max(wanted.layers) <= max(stored.layers)
    return stored == wanted


def _from_bundle(path: Path, features: str | None, layers: Sequence[int]) -> Encoder:
    if layers:
        raise UserError("A bundle holds only the layers that it reads. Give the experiment folder to choose others.")
    bundle = read_bundle(path)
    members = [(sound, member) for sound, systems in bundle.members.items() for member in systems.values()]
    front_ends = {member.features: member.front_end for _, member in members}
    name = _chosen_name(front_ends, features)
    files = {sound: member.front_end_weights for sound, member in members if member.features == name}
    if len(set(files.values())) == 1:
        files = {ANY_SOUND: next(iter(files.values()))}
    weights = {sound: bundle.weights(file) for sound, file in files.items()}
    return Encoder(front_ends[name], weights, bundle.clean)


def _from_checkpoint(path: Path, layers: Sequence[int]) -> Encoder:
    """It gives its last layer."""
    whole = read_checkpoint(path)
    front_end: Any = _with_layers(Wav2Vec2(source=str(path), layers=(whole.about["encoder_layers"],)), layers)
    return Encoder(front_end, {ANY_SOUND: front_end.select(whole)}, UNCUT)


def _from_source(source: str, layers: Sequence[int]) -> Encoder:
    """A hub id, a folder in the hub's layout or an ONNX file. It gives its last layer."""
    front_end: FrontEnd
    if source.endswith(".onnx"):
        front_end = Onnx(source=source)
    elif (config := hub.read_json(source, "config.json")) is None:
        raise UserError(
            f"{source} is no experiment, bundle, fairseq checkpoint or model in Hugging Face's layout. Check the path."
        )
    elif config.get("model_type") == "wav2vec2" and not config.get("auto_map"):
        front_end = Wav2Vec2(source=source, layers=(config["num_hidden_layers"],))
    elif config.get("model_type") == "whisper":
        front_end = Whisper(source=source, layers=(config["encoder_layers"],))
    else:
        front_end = Transformers(source=source)
    front_end = _with_layers(front_end, layers)
    return Encoder(front_end, {ANY_SOUND: front_end.weights()}, UNCUT)
