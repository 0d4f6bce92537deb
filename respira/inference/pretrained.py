"""The wav2vec 2.0 models that pretraining leaves, in stage 1 or by hand, and their export for transformers."""

import json
from pathlib import Path, PurePath

from audio_frontend.errors import UserError
from audio_frontend.weights import Weights
from respira.bundle.hub_layout import write_hub_layout
from respira.engine.units import is_done
from respira.experiment.checkpoints import ENCODER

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
