import re
import sys

import pytest

import respira
from audio_frontend.weights import Weights
from respira.stages.pretrain import launch
from respira.stages.pretrain.progress_log import curves
from tests import pretend_gpu

PRETRAIN = """
import sys, respira
respira.run(config="tiny", exp=sys.argv[1], stop_stage=1, overrides=["jobs=1", *sys.argv[2:]])
"""


def test_the_pretend_device_refuses_what_cuda_refuses():
    code = """
import pytest, torch
from audio_frontend.kernels.compute import Compute
x, rows = torch.ones(3, device=Compute().device), torch.tensor([0])
assert x[rows].item() == (x * torch.tensor(1.0)).mean().item() == 1
for fault in (lambda: x + torch.ones(3), lambda: x.gather(0, rows), lambda: torch.ones(3)[rows.to(x.device)], x.numpy):
    with pytest.raises(RuntimeError):
        fault()
from tests.pretend_gpu import waits
for wait in (lambda: x[x > 0], x.sum().item, x.tolist, x.cpu, lambda: rows.to(x.device), lambda: bool(x[0])):
    before = waits.total()
    wait()
    assert waits.total() > before
"""
    pretend_gpu.run(code)


def test_fairseqs_trainer_pretrains_validates_and_saves_on_a_gpu(on_gpu, tiny, tmp_path):
    on_gpu(PRETRAIN, tmp_path, "precision=auto")
    log = (tmp_path / "pretrain/all/train.log").read_text()
    assert "dataset.num_workers=1" in log
    assert re.search(r"computing on (pretend|cuda):0 in float16", log)
    on_cpu = curves((tiny / "pretrain/all/train.log").read_text())["valid"]
    assert [point["update"] for point in curves(log)["valid"]] == [4, 8]
    assert curves(log)["valid"][-1]["loss"] == pytest.approx(on_cpu[-1]["loss"], abs=0.1)
    assert (tmp_path / "pretrain/all/encoder.safetensors").is_file()


def test_one_step_is_rehearsed_on_a_gpu_in_either_precision(on_gpu, tmp_path):
    code = """
from respira.recipe.settings import read_recipe
from respira.stages.pretrain.rehearsal import rehearse
from tests.pretend_gpu import operations
import sys, torch
from pathlib import Path
for seed, precision in enumerate(("auto", "auto", "bfloat16")):
    torch.manual_seed(seed)
    print(rehearse(read_recipe("tiny", [f"precision={precision}"]), Path(sys.argv[1])))
assert torch.cuda.max_memory_allocated() if torch.cuda.is_available() else operations["gather"]
"""
    first, again, other = map(float, on_gpu(code, tmp_path / "encoder").split())
    assert first == pytest.approx(again, abs=1e-3)  # whatever random numbers the process had drawn
    assert 4 < first < 12 and 4 < other < 12
    assert Weights.load(tmp_path / "encoder").about["encoder_layers"] == 2


def test_running_out_of_memory_stops_the_run_with_a_remedy(tiny_copy, monkeypatch):
    trainer = """
import sys, torch, fairseq_ext
from fairseq_cli.hydra_train import cli_main
tries = []
def forward(*_, **__):
    tries.append(1)
    if len(tries) > 20:
        sys.exit("Error: batches are skipped for ever")
    raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB. GPU 0 has more to say.")
fairseq_ext.model.Model.forward = forward
cli_main()
"""
    monkeypatch.setattr(launch, "_trainer", lambda: [sys.executable, "-c", trainer])
    with pytest.raises(respira.UserError, match=r"ran out of memory \(.*2.00 GiB\). Halve") as stop:
        respira.run(config="tiny", exp=tiny_copy, stop_stage=1, overrides=["jobs=1", "pretrain.updates=2"])
    assert "for ever" not in str(stop.value)


def test_a_joined_update_never_waits_for_the_device_and_in_float32_a_batch_is_stocks(tsvs):
    code = """
import sys, torch
from pathlib import Path
from tests.fairseq_ext.test_model import *
from tests.pretend_gpu import waits
from fairseq_ext import task
found = batches(Path(sys.argv[1]))
assert_equals_stock(found[-2], "pretend:0")
assert_equals_stock(found[-2], "pretend:0", layer_norm_first=True, encoder_layerdrop=0.5, cross_sample_negatives=10)

model, passes, held = small().to("pretend:0"), [], []
model.register_forward_hook(lambda _, __, outputs: passes.append(len(outputs)))
model.feature_extractor.register_forward_hook(lambda _, inputs, __: held.append(inputs[0].numel()))
sizes = [batch["net_input"]["source"].numel() for batch in found]
task.allocated_bytes = lambda _: sum(held)
task.free_bytes = lambda _: sum(sizes[1:4]) / task.JOINED_SHARE
update = apply_to_sample(lambda tensor: tensor.to("pretend:0"), {"joined": found[:5]})
optimiser, criterion = Adam(AdamConfig(lr=[0.0]), model.parameters()), Criterion(None, [0.1, 10], "auto")
waits.clear()
_, size, logs = task.Pretraining(task.TaskConfig()).train_step(update, model, criterion, optimiser, 0)
assert not waits, waits
assert optimiser.scales_loss and passes == [1, 3, 1], passes
assert (size, logs["batches"]) == (sum(batch["sample_size"] for batch in found[:5]), 5)
"""
    pretend_gpu.run(code, tsvs)
