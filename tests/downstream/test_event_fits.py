import numpy as np
import pytest
import torch

from audio_frontend.events.event import Event
from audio_frontend.front_ends import LogMel
from audio_frontend.kernels.compute import Compute
from audio_frontend.weights import Weights
from downstream import training
from downstream.classifiers import BiLstm
from downstream.events.crops import Crops
from downstream.events.fitting import fit_and_tag
from downstream.schedule import Fitting, Schedule
from downstream.store import write_shard
from downstream.system import Split
from downstream.targets.events import Events
from manifests.clip import Case, Clip


def test_an_interrupted_fit_of_events_goes_on_to_the_same_weights(tmp_path, monkeypatch):
    rng, batch, drawn = np.random.default_rng(0), Crops.batch, []
    cases = [Case(f"s{i}", f"s{i}", 1, marks=(Event(i, i + 1, "wheeze"),)) for i in range(4)]
    clips = [Clip(f"0/{i}-0", "lung", case, 160_000) for i, case in enumerate(cases)]
    write_shard(tmp_path / "shard", tmp_path, 16000, [(clip, rng.normal(size=(125, 6))) for clip in clips])
    schedule = Schedule(epochs=3, updates_per_epoch=1, batch=2, window=20, time_mask=3)
    fitting = Fitting(schedule, compute=Compute("cpu"), progress=tmp_path / "progress")

    def fit():
        system, split = (BiLstm(cells=4, hidden=4), LogMel()), Split("a", clips[:3], clips[3:])
        files = fit_and_tag(
            *system, [tmp_path / "shard"], split, None, fitting, [], tmp_path / "a", target=Events(("wheeze",))
        )
        return [Weights.load(file).tensors for file in files]

    def interrupted(*arguments):
        drawn.append(1)
        if len(drawn) == 3:
            raise KeyboardInterrupt
        return batch(*arguments)

    expected = fit()
    monkeypatch.setattr(training, "SAVE_EVERY_SECONDS", 0)
    monkeypatch.setattr(Crops, "batch", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit()
    torch.testing.assert_close(fit(), expected, atol=0, rtol=0)
    assert len(drawn) == 4
    assert not fitting.progress.exists()
