"""The wav2vec 2.0 models that pretraining leaves, in stage 1 or by hand, and their export for transformers."""

import json
import re
import shlex
from pathlib import Path, PurePath

from audio_frontend.errors import UserError
from audio_frontend.files import refuse_overwriting
from audio_frontend.weights import Weights
from respira.bundle.hub_layout import HUB_FILES, write_hub_layout
from respira.engine.units import is_done
from respira.experiment.checkpoints import ENCODER

LAST_CHECKPOINT = "checkpoint_last.pt"
SCRATCH, UNKNOWN = "random weights", "not recorded"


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
        refuse_overwriting([target / name for name in HUB_FILES], [checkpoint], "--transformers")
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
    start = (summary["start"] or SCRATCH) if "start" in summary else _logged_start(folder / "train.log")
    facts = {"Started from": PurePath(start).name if PurePath(start).is_absolute() else start}
    if summary.get("teacher"):
        facts["Taught by"] = summary["teacher"]
    if summary["valid"]:
        facts["Updates"] = f"{summary['valid'][-1]['update']:.0f}"
        facts["Held-out loss"] = f"{summary['held_out_loss']:.2f} bits; chance is {summary['chance']:.2f}"
    if summary["problem"]:
        facts["Warning"] = summary["problem"]
    return facts


def _logged_start(log_file: Path) -> str:
    """An earlier release has the start only in the command at the top of its log."""
    try:
        with log_file.open(errors="replace") as lines:
            command = shlex.split(next((line for line in lines if line.startswith("# ")), ""))
    except (OSError, ValueError):
        return UNKNOWN
    for argument in reversed(command):
        if match := re.fullmatch(r"\+*model\.init=(?:null|'(.*)')", argument):
            return SCRATCH if match[1] is None else match[1].replace("\\'", "'")
    return UNKNOWN
