"""Stage 2 against fairseq's per-file loop, transformers, and a plain ONNX export. All 12 layers, on every core.

`dump_one_process` is like for like. `dump_float32` adds a process for each core, and `dump` the precision of `auto`.
"""

import dataclasses
import io
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import loky
import numpy as np
import onnxruntime
import torch
import transformers
from omegaconf import OmegaConf

import fairseq_ext  # noqa: F401  # isort: skip
from fairseq.models.wav2vec.wav2vec2 import Wav2Vec2Config, Wav2Vec2Model

import respira
from audio_frontend.front_ends import Wav2Vec2
from audio_frontend.front_ends.base import standardise
from audio_frontend.front_ends.wav2vec2 import read_hub
from audio_frontend.kernels.compute import Compute, Precision
from audio_frontend.kernels.int16 import Int16Matrix
from audio_frontend.kernels.layers import use_onednn
from benchmarks.gpu import operations
from benchmarks.measure import race
from benchmarks.recordings import cough_table
from downstream.dump import dump
from downstream.store import Features
from manifests.manifest import read_manifest
from manifests.screening import read_clip
from respira.engine.jobs import Jobs
from respira.engine.units import Unit

SOURCE = "facebook/wav2vec2-base-960h"
CLIPS = 40


def _peers(example: torch.Tensor, cores: int) -> dict[str, Callable[[torch.Tensor], Any]]:
    stock = Wav2Vec2Model(OmegaConf.create(dataclasses.asdict(Wav2Vec2Config()))).eval()
    stock.load_state_dict(read_hub(SOURCE).tensors, strict=False)
    transformers.logging.set_verbosity_error()
    hub, graph = transformers.Wav2Vec2Model.from_pretrained(SOURCE).eval(), io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        names = {"input_names": ["x"], "dynamic_axes": {"x": {1: "samples"}}}
        torch.onnx.export(hub, (example,), graph, dynamo=False, **names)  # type: ignore[arg-type]
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = cores
    session = onnxruntime.InferenceSession(graph.getvalue(), options)
    return {
        "fairseq": lambda x: stock.extract_features(x, None)["x"],
        "transformers": hub,
        "onnxruntime": lambda x: session.run(None, {"x": x.numpy()}),
    }


def _limit(dtype: torch.dtype) -> float:
    """Operations a second in one large matrix product, by the fastest kernel for that type."""
    x = torch.randn(2048, 2048)
    if dtype == torch.int16:
        return 2 * 2048**3 / race({"int16": partial(Int16Matrix(x), x, None)}, 60)["int16"]
    x = x.to(dtype)
    kernels: dict[str, Callable[[], object]] = {"mm": lambda: x @ x}
    if use_onednn(x):
        weight = torch.ops.mkldnn._reorder_linear_weight(x, len(x))
        kernels["onednn"] = lambda: torch.ops.mkldnn._linear_pointwise(x, weight, None, "none", [], "")
    return 2 * 2048**3 / min(race(kernels, 60).values())


@torch.no_grad()
def run() -> dict[str, Any]:
    cores, front_end, tuned = loky.cpu_count(), Wav2Vec2(source=SOURCE, layers=(12,)), Compute("cpu").dtype
    torch.set_num_threads(cores)
    with tempfile.TemporaryDirectory() as temporary:
        folder, weights = Path(temporary), front_end.weights()
        table = cough_table(folder / "coughs.csv", max(CLIPS, 5 * cores))
        respira.run(config="tiny", data=table, exp=folder, stop_stage=0, overrides=["data.folds=2", "jobs=1"])
        clips = sorted(read_manifest(folder / "data/manifest.jsonl"), key=lambda clip: -clip.samples)
        shards: list[list[Any]] = [[] for _ in range(cores)]
        for clip in clips:
            min(shards, key=lambda shard: sum(c.samples for c in shard)).append(clip)
        stored = weights.save(folder / "weights.safetensors")

        def in_one_process() -> None:
            dump(front_end, stored, clips, folder / "data", folder / "whole", Compute("cpu", "float32"), seed=0)

        def in_jobs(precision: Precision) -> None:
            work = partial(dump, front_end, stored, data=folder / "data", compute=Compute("cpu", precision), seed=0)
            names = [f"{precision}-{i}" for i in range(cores)]
            units = [Unit(n, "key", partial(work, s, stem=folder / n)) for n, s in zip(names, shards, strict=True)]
            Jobs().run(folder, units, "dumping features")

        heard = [read_clip(folder / "data" / clip.audio_file(16000)) for clip in clips]
        inputs = [standardise(torch.from_numpy(x)[None], 1, 1e-7) for x in heard]
        peers = _peers(inputs[0], cores)
        expected = torch.cat([peers["fairseq"](x)[0] for x in inputs])

        def against(peer: str, ours: Callable[[], None], rounds: int) -> dict[str, float]:
            """The best round leaves out the workers' loading of the model, which the peers hold already."""
            return race({"peer": lambda: [peers[peer](x) for x in inputs], "ours": ours}, rounds)

        races = {name: against(name, partial(in_jobs, "auto"), 4 if name == "fairseq" else 2) for name in peers}
        races["float32"] = against("fairseq", partial(in_jobs, "float32"), 3)
        races["one_process"] = against("fairseq", in_one_process, 3)
        store = Features([folder / f"auto-{i}" for i in range(cores)])
        found = torch.from_numpy(np.concatenate([store.read(store.rows_of[clip.id][0]) for clip in clips]))

    audio, limit = sum(clip.samples for clip in clips) / 16000, _limit(tuned)
    cosines = torch.cosine_similarity(found, expected)
    ratios = {name: seconds["peer"] / seconds["ours"] for name, seconds in races.items()}
    seconds = {name: races[name]["peer"] for name in peers}
    seconds |= {"respira": races["fairseq"]["ours"], "respira_float32": races["float32"]["ours"]}
    return {
        "dump": ratios["fairseq"],
        "dump_float32": ratios["float32"],
        "dump_one_process": ratios["one_process"],
        "dump_details": {
            "precision": str(tuned).removeprefix("torch."),
            "against_transformers": ratios["transformers"],
            "against_onnxruntime": ratios["onnxruntime"],
            "mean_frame_cosine": float(cosines.mean()),
            "share_of_frames_under_0.99": float((cosines < 0.99).float().mean()),
            "share_of_matmul_limit": sum(operations(weights, len(x)) for x in heard) / seconds["respira"] / limit,
            "matmul_limit_gflops": limit / 1e9,
            "audio_seconds_a_second": {name: audio / time for name, time in seconds.items()},
        },
    }
