import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from audio_frontend.weights import Weights
from fairseq_ext.checkpoints import architecture
from respira.engine.jobs import progress
from respira.stages.pretrain.progress_log import Follower, curves, diagnose
from tests import warm
from tests.making import ROOT, write
from tests.releases import unpack

pytestmark = pytest.mark.slow

TRAINER = [sys.executable, Path(sys.executable).with_name("fairseq-hydra-train")]
TORCHRUN = [sys.executable, "-m", "torch.distributed.run", "--no-python"]
TORCHRUN += ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]


def train(tsvs, folder, *settings, ranks=0, config="tiny"):
    command = [*TRAINER, "--config-dir", "configs/pretrain", "--config-name", config, f"task.data={tsvs}"]
    command += [
        f"common.user_dir={ROOT}/fairseq_ext",
        f"checkpoint.save_dir={folder}",
        "criterion.precision=float32",
        *settings,
    ]
    if ranks:
        command = [*TORCHRUN, f"--nproc-per-node={ranks}", *command, "launch=torchrun"]
    return subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=300)


def weights(folder):
    return torch.cat([x.flatten() for _, x in sorted(Weights.load(folder / "encoder.safetensors").tensors.items())])


def test_two_ranks_save_resume_and_equal_one_rank_with_the_same_total_batch(tsvs):
    anneal = "model.latent_temp=[2,0.5,0.9]"
    one = train(tsvs, tsvs / "one", anneal, "optimization.update_freq=[2]")
    assert one.returncode == 0, one.stdout[-3000:]
    first = train(tsvs, tsvs / "two", anneal, "checkpoint.keep_interval_updates=5", ranks=2)
    assert first.returncode == 0, first.stdout[-3000:]
    torch.testing.assert_close(weights(tsvs / "two"), weights(tsvs / "one"), atol=2e-5, rtol=0)

    halfway = next((tsvs / "two").glob("checkpoint_*_4.pt"))
    (tsvs / "resumed").mkdir()
    shutil.copy(halfway, tsvs / "resumed")
    resumed = train(tsvs, tsvs / "resumed", anneal, "dataset.num_workers=2", ranks=2)
    assert [point["update"] for point in curves(resumed.stdout)["train"]] == [5, 6, 7, 8], resumed.stdout[-3000:]
    assert torch.equal(weights(tsvs / "resumed"), weights(tsvs / "two"))
    assert float(re.findall(r'"temp": "([\d.]+)"', resumed.stdout)[0]) == pytest.approx(2 * 0.9**4, abs=1e-3)


def test_stock_fairseq_loads_the_checkpoint(tiny):
    code = f"""
import argparse, json, fairseq
fairseq.utils.import_user_module(argparse.Namespace(user_dir={str(ROOT / "fairseq_ext")!r}))
(model,), cfg, _ = fairseq.checkpoint_utils.load_model_ensemble_and_task(["pretrain/all/checkpoint_last.pt"])
print(json.dumps([model.quantizer.groups, model.quantizer.num_vars, model.n_negatives, float(model.mask_emb.sum())]))
"""
    found = json.loads(subprocess.check_output([*warm.python(), "-c", code], cwd=tiny).splitlines()[-1])
    assert found == [
        2,
        320,
        100,
        float(Weights.load(tiny / "pretrain/all/encoder.safetensors").tensors["mask_emb"].sum()),
    ]


def test_a_mistyped_restore_file_is_an_error(tsvs):
    done = train(tsvs, tsvs / "out", "checkpoint.restore_file=mistyped.pt")
    assert done.returncode != 0
    assert "mistyped.pt does not exist" in done.stdout


def test_chance_and_collapse_are_explained():
    healthy = {"loss": 5.6, "accuracy": 0.16, "perplexity": 200}
    assert diagnose(healthy, 6.658, 2) is None
    assert "at chance" in diagnose(healthy | {"loss": 6.658}, 6.658, 2)
    assert "collapsed" in diagnose({"loss": 0, "accuracy": 1, "perplexity": 2}, 6.658, 2)


def test_a_checkpoint_of_58f5a96_is_resumed_in_float16(tsvs):
    folder = next(unpack("58f5a96", "binary", tsvs).folder.glob("pretrain/*/checkpoint_last.pt")).parent
    state, before = torch.load(folder / "checkpoint_last.pt", weights_only=False), weights(folder)
    done = state["optimizer_history"][-1]["num_updates"]
    sizes = [f"++model.{name}={value}" for name, value in architecture(state["cfg"]["model"]).items()]
    sizes = [re.sub(r"=(\[.*)", r"='\1'", setting) for setting in sizes]
    settings = f"optimization.max_update={done + 1}", "criterion.precision=float16", "checkpoint.reset_dataloader=true"
    resumed = train(tsvs, folder, *sizes, *settings)
    assert [point["update"] for point in curves(resumed.stdout)["train"]] == [done + 1], resumed.stdout[-3000:]
    assert 0 < (weights(folder) - before).abs().max() < 0.001


def test_a_run_says_once_how_long_pretraining_will_take(tmp_path, caplog):
    line = '[2026-01-01 10:{},500][train_inner][INFO] - {{"num_updates": "{}"}}\n'
    follower, text = Follower(tmp_path / "log", progress("pretraining cough", 3040)), ""
    with caplog.at_level("INFO"):
        for time, update in (("00:00", 20), ("00:30", 40), ("01:00", 60)):
            write(tmp_path / "log", text := text + line.format(time, update))
            follower.catch_up()
    assert caplog.messages == ["pretraining cough will take about 1 h 15 min more, at 1.50 s an update"]
