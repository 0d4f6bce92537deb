import pytest

from benchmarks import gpu


@pytest.mark.slow
def test_the_gpu_benchmark_runs_small_on_a_cpu(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    figures = gpu.run()
    details = figures.pop("gpu_details")
    assert figures.keys() == {"gpu_pretrain", "gpu_dump", "gpu_stage_3"}
    assert min(*figures.values(), *details["share_of_matmul_rate"].values()) > 0
    assert details["chen2022_hours_on_dicova"].keys() == {"pretraining", "dump", "stage_3", "all"}
    assert "mean nothing" in details["device"]
