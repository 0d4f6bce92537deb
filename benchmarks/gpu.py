"""`chen2022`'s pretraining, dump and stage 3 beside their peers, on one GPU. Nothing is downloaded.

Speed does not depend on the weights or the sound, so the model is random and the audio is noise of DiCOVA's lengths.
Without a GPU a toy model runs on a few seconds, which only shows that the benchmark works.
"""

import dataclasses
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import torch
import yaml
from omegaconf import OmegaConf

import fairseq_ext  # noqa: F401  # isort: skip
from fairseq.models.wav2vec.wav2vec2 import Wav2Vec2Model

import respira
from audio_frontend.errors import UserError
from audio_frontend.files import write_text
from audio_frontend.front_ends import Wav2Vec2
from audio_frontend.front_ends.base import standardise
from audio_frontend.kernels.compute import Compute
from audio_frontend.kernels.gpus import usable_gpus
from audio_frontend.weights import Weights
from benchmarks.gpu_trainer import ANSWER
from downstream.dump import dump
from fairseq_ext.checkpoints import architecture
from fairseq_ext.model import ModelConfig
from manifests.manifest import read_manifest
from respira.recipe.pretraining import file_settings
from respira.recipe.settings import Recipe, read_recipe
from respira.stages.pretrain import command

DICOVA_PEOPLE = 965
MEAN_SECONDS = {"breathing": 17.0, "cough": 6.4, "speech": 14.6}
TRAINER = [sys.executable, "-c", "import fairseq_cli; from benchmarks.gpu_trainer import main; main()"]
LOADERS = 4


@dataclasses.dataclass(frozen=True)
class Size:
    """`stretch` scales the clips' lengths, `updates` are pretraining's and `epochs` stage 3's."""

    people: int
    stretch: float
    updates: int
    epochs: int
    matrix: int
    settings: tuple[str, ...]


FULL = Size(96, 1, 60, 10, 8192, ("pretrain.init=scratch",))
SMALL = Size(
    8,
    0.1,
    2,
    1,
    256,
    ("pretrain.config=tiny", "pretrain.batches_per_update=2", "data.folds=2", "data.sounds=[cough]", "jobs=1"),
)


def operations(weights: Weights, samples: int) -> float:
    """Multiplications and additions in the convolutions, the dense layers and the attention for one clip."""
    total, frames, inputs = 0, samples, 1
    for channels, kernel, stride in weights.about["conv_feature_layers"]:
        frames = (frames - kernel) // stride + 1
        total, inputs = total + frames * kernel * inputs * channels, channels
    matrices = [x for name, x in weights.tensors.items() if x.ndim > 1 and not name.startswith("feature_extractor")]
    attention = 2 * frames * weights.about["encoder_embed_dim"] * weights.about["encoder_layers"]
    return 2.0 * (total + frames * (sum(x.numel() for x in matrices) + attention))


def _seconds(work: Callable[[], object], rounds: int = 1) -> float:
    """The best round. Each piece of work ends by reading from the device."""
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def _matrix_rate(compute: Compute, size: int) -> float:
    """Operations a second in large matrix products."""
    dtype = compute.dtype if compute.dtype.is_floating_point else torch.float32
    x = torch.randn(size, size, device=compute.device, dtype=dtype)
    return 10 * 2 * size**3 / _seconds(lambda: sum((x @ x)[0, 0] for _ in range(10)).item(), 3)  # type: ignore[union-attr]


def _write_corpus(folder: Path, size: Size) -> Path:
    """A table, and fairseq's TSVs, which list each file ten times so that an epoch is as long as on DiCOVA."""
    rng, rows, lines = np.random.default_rng(0), ["path,subject,sound,label"], []
    folder.mkdir()
    for person in range(size.people):
        for sound, mean in MEAN_SECONDS.items():
            samples = int(16000 * np.clip(rng.gamma(6, size.stretch * mean / 6), 1, 29))
            soundfile.write(folder / f"{person}-{sound}.wav", rng.uniform(-0.5, 0.5, samples), 16000)
            rows.append(f"{person}-{sound}.wav,{person},{sound},{int(person % 2 == 0)}")
            lines.append(f"{person}-{sound}.wav\t{samples}")
    for split in ("train", "valid"):
        write_text(folder / f"{split}.tsv", "\n".join([str(folder), *lines * 10]))
    return write_text(folder / "table.csv", "\n".join(rows))


def _stock_arguments(recipe: Recipe, corpus: Path, updates: int, on_gpu: bool) -> list[str]:
    """The same model, batches and updates, with the task, criterion and optimiser that fairseq publishes for it."""
    ours = file_settings(recipe.pretrain)
    model = {name: value for name, value in ours["model"].items() if name not in ("init", "head_lr_factor")}
    task = {"data": str(corpus), "max_sample_size": ours["task"]["max_sample_size"], "normalize": True}
    settings = {
        "hydra": {"run": {"dir": str(corpus)}, "output_subdir": None},
        "common": {"fp16": on_gpu, "log_format": "json"},
        "task": {"_name": "audio_pretraining"} | task,
        "dataset": {"max_tokens": ours["dataset"]["max_tokens"]},
        "distributed_training": {"distributed_world_size": 1},
        "criterion": {"_name": "wav2vec", "infonce": True, "loss_weights": ours["criterion"]["loss_weights"]},
        "optimization": {"max_update": updates, "lr": [5e-4], "update_freq": [recipe.pretrain.batches_per_update]},
        "optimizer": {"_name": "adam", "adam_betas": "(0.9,0.98)", "adam_eps": 1e-6, "weight_decay": 0.01},
        "lr_scheduler": {"_name": "polynomial_decay", "warmup_updates": 32000},
        "model": model | {"_name": "wav2vec2"},
    }
    write_text(corpus / "stock.yaml", "# @package _global_\n" + yaml.safe_dump(settings))
    return ["--config-dir", str(corpus), "--config-name", "stock"]


def _pretraining(recipe: Recipe, corpus: Path, updates: int, on_gpu: bool) -> dict[str, float]:
    """Seconds of audio a second."""
    ours = command.arguments(recipe, tsvs=corpus, save_dir=corpus / "checkpoints", updates=updates)
    sides = {"fairseq": _stock_arguments(recipe, corpus, updates, on_gpu), "respira": ours}
    if on_gpu:
        sides["respira_compiled"] = [*ours, "++criterion.compile='true'"]
    alike = [
        "++checkpoint.no_save=true",
        "++dataset.disable_validation=true",
        f"++dataset.num_workers={LOADERS * on_gpu}",
    ]
    rates = {}
    for name, arguments in sides.items():
        done = subprocess.run([*TRAINER, *arguments, *alike], capture_output=True, text=True)
        if ANSWER not in done.stdout:
            raise UserError(f"The trainer of {name} stopped:\n{done.stdout[-1000:]}{done.stderr[-3000:]}")
        rates[name] = float(done.stdout.rpartition(ANSWER)[2].split()[0])
    return rates


@torch.no_grad()
def _dump(stock: Any, weights: Path, data: Path, compute: Compute) -> dict[str, float]:
    """Seconds of audio a second, from reading the clips to writing their frames."""
    clips, device = read_manifest(data / "manifest.jsonl"), compute.device
    front_end = Wav2Vec2(source=str(weights), layers=(len(stock.encoder.layers),))

    def file_by_file() -> None:
        with (data / "stock.npy").open("wb") as file:
            for clip in clips:
                samples = torch.from_numpy(soundfile.read(data / clip.audio_file(16000), dtype="float32")[0])
                frames = stock.extract_features(standardise(samples.to(device)[None], 1, 1e-7), None)["x"]
                file.write(frames.contiguous().cpu().numpy().data)

    stock.eval().to(device)
    sides: dict[str, Callable[[], object]] = {
        "fairseq": file_by_file,
        "respira": partial(dump, front_end, weights, clips, data, data / "own", compute, 0),
    }
    return {name: sum(clip.samples for clip in clips) / 16000 / _seconds(work, 2) for name, work in sides.items()}


def run() -> dict[str, Any]:
    if usable_gpus() > 1:
        raise UserError("This benchmark times one GPU. Choose it, as with CUDA_VISIBLE_DEVICES=0.")
    compute = Compute()
    on_gpu = compute.device.type == "cuda"
    size = FULL if on_gpu else SMALL
    recipe = read_recipe("chen2022", list(size.settings))
    stock = Wav2Vec2Model(OmegaConf.create(dataclasses.asdict(ModelConfig()) | file_settings(recipe.pretrain)["model"]))
    weights = Weights(dict(stock.state_dict()), architecture(stock.cfg) | {"normalize": True})
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        table, source = _write_corpus(folder / "corpus", size), weights.save(folder / "encoder.safetensors")
        pretraining = _pretraining(recipe, table.parent, size.updates, on_gpu)
        settings = [*size.settings, f"train.epochs={size.epochs}", "rehearse=false", "clean.activity=none"]
        settings += [f"features.wav2vec2.source={source}", f"features.wav2vec2.layers=[{len(stock.encoder.layers)}]"]
        fits = {}
        for name, own in {"respira": [], "one_at_a_time_in_float32": ["jobs=1", "precision=float32"]}.items():
            stages = partial(respira.run, config="chen2022", data=table, exp=folder / name, overrides=settings + own)
            stages(stop_stage=2)
            fits[name] = _seconds(partial(stages, stage=3, stop_stage=3))
        dumping = _dump(stock, source, folder / "respira/data", compute)

    rate, each_second = _matrix_rate(compute, size.matrix), operations(weights, 160_000) / 10
    crop = file_settings(recipe.pretrain)["task"]["max_sample_size"] / 16000
    rng = np.random.default_rng(0)
    lengths = np.concatenate([rng.gamma(6, mean / 6, DICOVA_PEOPLE) for mean in MEAN_SECONDS.values()])
    hours = {
        "pretraining": (recipe.pretrain.epochs or 0) * lengths.clip(max=crop).sum() / pretraining["respira"] / 3600,
        "dump": lengths.sum() / dumping["respira"] / 3600,
        # The start of the workers is scaled too, so this errs on the long side.
        "stage_3": fits["respira"] * recipe.train.epochs / size.epochs * DICOVA_PEOPLE / size.people / 3600,
    }
    return {
        "gpu_pretrain": pretraining["respira"] / pretraining["fairseq"],
        "gpu_dump": dumping["respira"] / dumping["fairseq"],
        "gpu_stage_3": fits["one_at_a_time_in_float32"] / fits["respira"],
        "gpu_details": {
            "device": torch.cuda.get_device_name() if on_gpu else "no GPU: a toy, whose figures mean nothing",
            "precision": str(compute.dtype).removeprefix("torch."),
            "matmul_tflops": rate / 1e12,
            "pretraining_audio_seconds_a_second": pretraining,
            "dump_audio_seconds_a_second": dumping,
            "stage_3_seconds": fits,
            "share_of_matmul_rate": {
                "pretraining": 3
                * each_second
                * pretraining["respira"]
                / rate,  # the backward pass is twice the forward
                "dump": each_second * dumping["respira"] / rate,
            },
            "chen2022_hours_on_dicova": {name: float(x) for name, x in (hours | {"all": sum(hours.values())}).items()},
        },
    }
