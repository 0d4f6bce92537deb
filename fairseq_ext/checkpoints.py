"""Starting from other people's checkpoints, and resuming from our own."""

import argparse
import ast
import logging
import shutil
import zipfile
from collections import OrderedDict, defaultdict
from dataclasses import fields
from pathlib import Path
from typing import Any

from fairseq.logging import meters
from fairseq.models.wav2vec.wav2vec2 import Wav2Vec2Config

from audio_frontend.errors import UserError
from audio_frontend.files import atomic
from audio_frontend.front_ends.base import is_within_depth
from audio_frontend.front_ends.wav2vec2 import read_hub
from audio_frontend.weights import Weights, load_pickled

log = logging.getLogger(__name__)
LAST = "checkpoint_last.pt"
ENCODER = (
    "extractor_mode",
    "conv_feature_layers",
    "conv_bias",
    "conv_pos",
    "conv_pos_groups",
    "encoder_embed_dim",
    "encoder_ffn_embed_dim",
    "encoder_attention_heads",
    "layer_norm_first",
)
SIZES = ("encoder_layers", "latent_groups", "latent_vars", "latent_dim", "final_dim")
PRETRAINING_PARTS = ("mask_emb", "quantizer.", "project_q.", "final_proj.")
WAVLM_PARTS = (".relative_attention_bias.", ".grep_")


class _Inert:
    """Stands in for the OmegaConf objects in checkpoints of 2020 and 2021. It keeps their state and runs nothing."""

    def __init__(self, *_: Any) -> None:
        pass


def _allowed() -> tuple[Any, ...]:
    nodes = ("AnyNode", "BooleanNode", "EnumNode", "FloatNode", "IntegerNode", "StringNode")
    names = [f"omegaconf.nodes.{node}" for node in nodes]
    names += ["omegaconf.dictconfig.DictConfig", "omegaconf.listconfig.ListConfig", "typing.Any"]
    names += ["omegaconf.base.ContainerMetadata", "omegaconf.base.Metadata", "fairseq.data.dictionary.Dictionary"]
    clocks = (meters.AverageMeter, meters.TimeMeter, meters.StopwatchMeter)
    names += [f"{module}.{clock.__name__}" for clock in clocks for module in ("fairseq.meters", clock.__module__)]
    plain = (argparse.Namespace, defaultdict, OrderedDict, dict, list, int, float, str, bool)
    return (*plain, *((type(f"Inert{i}", (_Inert,), {}), name) for i, name in enumerate(names)))


def _plain(value: Any) -> Any:
    """Settings as plain containers, however they were saved."""
    if isinstance(value, _Inert):
        return _plain(vars(value).get("_content", vars(value).get("_val")))
    if isinstance(value, argparse.Namespace):
        value = vars(value)
    return {key: _plain(item) for key, item in value.items()} if isinstance(value, dict) else value


def parse_convolutions(text: str) -> list[tuple[int, int, int]]:
    """Read fairseq's `[(512, 10, 5)] + [(512, 3, 2)] * 4` without the eval that fairseq uses."""

    def value(node: ast.expr) -> Any:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            return value(node.left) + value(node.right)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
            if 0 < (times := value(node.right)) * len(layers := value(node.left)) <= 64:
                return layers * times
            raise ValueError
        return ast.literal_eval(node)

    try:
        return [(int(a), int(b), int(c)) for a, b, c in value(ast.parse(text.strip(), mode="eval").body)]
    except (ValueError, TypeError, SyntaxError, RecursionError):
        raise UserError(f"conv_feature_layers={text[:80]!r} is not a list of (channels, kernel, stride).") from None


def architecture(settings: Any) -> dict[str, Any]:
    """The settings that fix a model's shape, from a fairseq model config, with fairseq's defaults."""
    defaults = {field.name: field.default for field in fields(Wav2Vec2Config)}
    found = {name: settings.get(name, defaults[name]) for name in (*ENCODER, *SIZES)}
    convolutions = parse_convolutions(found["conv_feature_layers"])
    return found | {"extractor_mode": str(found["extractor_mode"]), "conv_feature_layers": convolutions}


def read_fairseq(path: Path) -> Weights:
    """The wav2vec 2.0 weights in a fairseq checkpoint, pretrained or fine-tuned. Optimiser state is left behind."""
    state = load_pickled(path, _allowed())
    if not isinstance(state, dict) or not isinstance(state.get("model"), dict):
        raise UserError(f"{path} is not a fairseq checkpoint: it has no 'model'. Give a wav2vec 2.0 checkpoint.")
    settings = _plain(state.get("cfg") or state.get("args") or {})
    settings = settings.get("model", settings).get("w2v_args") or settings
    model, task = settings.get("model", settings), settings.get("task")
    tensors = {name.removeprefix("w2v_encoder.w2v_model."): x.float() for name, x in state["model"].items()}
    if any(part in name for name in tensors for part in WAVLM_PARTS):
        raise UserError(f"{path} holds a WavLM, whose position bias wav2vec 2.0 lacks. Give a wav2vec 2.0 checkpoint.")
    if "encoder.pos_conv.0.weight_v" not in tensors or "label_embs_concat" in tensors:
        raise UserError(f"{path} holds another kind of model. Give a wav2vec 2.0 checkpoint.")
    task = task if isinstance(task, dict) else settings
    about = architecture(model) | {"normalize": bool(task.get("normalize", False))}
    if task.get("speed", 1) > 1:
        about["speed"] = task["speed"]
    return Weights(tensors, about)


def read_start(source: str) -> Weights:
    if source.endswith(".safetensors"):
        return Weights.load(Path(source))
    return read_fairseq(Path(source)) if source.endswith(".pt") or Path(source).is_file() else read_hub(source)


def warm_start(model: Any, start: Weights, source: str, normalize: bool) -> str:
    """Load `start` into `model`, whole or not at all, and say which tensors were loaded and which are new."""
    ours, theirs = architecture(model.cfg) | {"normalize": normalize}, dict(start.about)
    theirs["conv_feature_layers"] = [tuple(layer) for layer in theirs["conv_feature_layers"]]
    quantiser = SIZES[1:] if "quantizer.vars" in start.tensors else ()
    differing = [name for name in (*ENCODER, *quantiser, "normalize") if ours[name] != theirs[name]]
    if ours["encoder_layers"] > theirs["encoder_layers"]:
        differing.append("encoder_layers")
    if differing:
        keys = [f"{'task' if name == 'normalize' else 'model'}.{name}={theirs[name]}" for name in differing]
        raise UserError(
            f"{source} does not match the configured model. To continue it, set "
            f"{' '.join(f'pretrain.overrides.{key}' for key in keys)} "
            "(for fairseq-hydra-train, without 'pretrain.overrides.')."
        )
    wanted = model.state_dict()
    new = [name for name in wanted if name not in start.tensors]
    for name, tensor in wanted.items():
        if name in start.tensors and start.tensors[name].shape != tensor.shape:
            shapes = f"{tuple(start.tensors[name].shape)}, and the model needs {tuple(tensor.shape)}"
            raise UserError(f"{source}: {name} has the shape {shapes}. Set the model's sizes to the checkpoint's.")
        if name in new and not name.startswith(PRETRAINING_PARTS):
            raise UserError(f"{source} lacks {name}, so it would half load. Give a whole wav2vec 2.0 checkpoint.")
    model.load_state_dict({name: start.tensors.get(name, tensor) for name, tensor in wanted.items()})
    unused = [name for name in start.tensors if name not in wanted and is_within_depth(name, ours["encoder_layers"])]
    return (
        f"warm start from {source}: {len(wanted) - len(new)} tensors loaded, "
        f"with {ours['encoder_layers']} of {theirs['encoder_layers']} layers; "
        f"new: {', '.join(new) or 'none'}; not used: {', '.join(unused) or 'none'}"
    )


def _is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (OSError, zipfile.BadZipFile):
        return False


def restore_whole_checkpoint(folder: Path) -> None:
    """Make checkpoint_last.pt the newest checkpoint that is whole. fairseq copies it, so a kill can leave half."""
    last = folder / LAST
    candidates = sorted(folder.glob("checkpoint*.pt"), key=lambda path: (path.stat().st_mtime_ns, path == last))
    whole = next((path for path in reversed(candidates) if _is_whole(path)), None)
    if whole is None and last.exists():
        log.warning(f"{last} is damaged and no other checkpoint is whole, so training starts again")
        last.rename(last.with_suffix(".damaged"))
    elif whole is not None and whole != last:
        log.warning(f"resuming from {whole.name}, the newest checkpoint that is whole")
        with atomic(last) as temporary:
            shutil.copyfile(whole, temporary)
