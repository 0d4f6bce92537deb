"""The encoders of an experiment folder, for use outside the recipe."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from audio_frontend.cleaning import Cleaning
from audio_frontend.errors import UserError
from audio_frontend.front_ends import FrontEnd
from audio_frontend.front_ends.base import PRETRAINED
from audio_frontend.weights import Weights
from manifests.fairseq_tsv import ALL_SOUNDS
from respira.bundle.format import DESCRIPTION
from respira.bundle.hub_layout import write_hub_layout
from respira.engine.units import is_done
from respira.experiment.checkpoints import ENCODER, read_weights
from respira.experiment.marker import Marker, read_marker
from respira.inference.embedding import (
    ANY_SOUND,
    Encoder,
    chosen_name,
    encoder_of_bundle,
    encoder_of_source,
    with_layers,
)
from respira.recipe import pretraining
from respira.recipe.reader import build
from respira.recipe.settings import KINDS


def continued_models(experiment: Path) -> dict[str, Path]:
    """The finished models of stage 1, by the name of their folder."""
    files = {path.parent.name: path for path in sorted(experiment.glob(f"pretrain/*/{ENCODER}"))}
    finished = {name: path for name, path in files.items() if is_done(experiment, f"pretrain/{name}")}
    if not finished:
        raise UserError(f"{experiment} holds no continued model. Give an experiment folder that has passed stage 1.")
    return finished


def open_encoder(model: str, features: str | None, layers: Sequence[int]) -> Encoder:
    """`model` is an experiment, a bundle, a hub id, a folder in the hub's layout or an ONNX file."""
    path = Path(model).expanduser()
    if marker := read_marker(path):
        return _encoder_of_experiment(path, marker, features, layers)
    if (path / DESCRIPTION).is_file():
        return encoder_of_bundle(path, features, layers)
    if features:
        raise UserError(f"{model} is one encoder, so there are no features to choose from. Leave them out.")
    return encoder_of_source(str(path) if path.exists() else model, layers)


def _encoder_of_experiment(folder: Path, marker: Marker, features: str | None, layers: Sequence[int]) -> Encoder:
    recipe = marker.resolved
    clean = build(Cleaning, recipe["clean"])
    front_ends = {name: build(FrontEnd, tree, kinds=KINDS) for name, tree in recipe["features"].items()}
    name = chosen_name(front_ends, features)
    front_end: Any = with_layers(front_ends[name], layers)
    if getattr(front_end, "source", None) == PRETRAINED:
        per_sound = recipe["pretrain"]["per_sound"]
        files = {sound: path for sound, path in continued_models(folder).items() if (sound != ALL_SOUNDS) == per_sound}
        readers = {sound: replace(front_end, source=str(path)) for sound, path in files.items()}
        weights = {sound if per_sound else ANY_SOUND: read_weights(reader) for sound, reader in readers.items()}
        if not weights:
            raise UserError(f"Stage 1 is not done for the last settings of {folder}. Run it with --exp {folder}.")
        return Encoder(front_end, weights, clean)
    return Encoder(front_end, {ANY_SOUND: read_weights(front_end)}, clean)


def export_transformers(experiment: Path, target: Path) -> list[Path]:
    """A folder in Hugging Face's layout for each one in `pretrain/`."""
    models = continued_models(experiment)
    marker = read_marker(experiment)
    start = pretraining.start_of(build(pretraining.Pretrain, marker.resolved["pretrain"])) if marker else None
    folders = []
    for name, path in models.items():
        encoder, summary = Weights.load(path), json.loads(path.with_name("summary.json").read_bytes())
        facts = {
            "Started from": Path(start).name if start and Path(start).exists() else start or "random weights",
            "Sounds": name,
            "Transformer layers": str(encoder.about["encoder_layers"]),
            "Played faster by": str(encoder.about.get("speed", 1)),
        }
        if summary["valid"]:
            facts["Updates"] = f"{summary['valid'][-1]['update']:.0f}"
            facts["Held-out loss"] = f"{summary['held_out_loss']:.2f} bits; chance is {summary['chance']:.2f}"
        if summary["problem"]:
            facts["Warning"] = summary["problem"]
        folders.append(write_hub_layout(target / name, encoder, facts))
    return folders
