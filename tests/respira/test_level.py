import numpy as np
import pytest

import respira
from tests.making import QUICK, burst, wav, write


def blow(seed, litres):
    """Only its level tells the value. The pause after it is for silence removal."""
    return np.r_[10 ** (litres / 2 - 2) * burst(seed, 0.6, colour=0), np.zeros(4000)].astype(np.float32)


def test_a_kept_level_is_learnt_and_reaches_predict_and_the_graph(tmp_path, cli):
    onnxruntime = pytest.importorskip("onnxruntime")
    rows = "".join(
        f"{wav(tmp_path / f'{n}.wav', blow(n, 1 + n / 8), subtype='FLOAT')},{n},{1 + n / 8}\n" for n in range(24)
    )
    table = write(tmp_path / "blows.csv", f"path,subject,label\n{rows}")
    recipe = write(tmp_path / "mel.yaml", QUICK.replace("kind: mfcc, coefficients: 13", "kind: log_mel"))
    overrides = ["data.target=number", "data.folds=2", "clean.keep_level=true", "ensemble.calibrate=true"]
    respira.run(config=recipe, data=table, exp=tmp_path / "exp", stop_stage=4, overrides=overrides)

    blows = [blow(99, 3.5), blow(99, 1.5)]  # the second has a tenth of the amplitude
    loud, faint = (row.score for row in respira.load(tmp_path / "exp").predict(blows, sample_rate=16000))
    assert [loud, faint] == pytest.approx([3.5, 1.5], abs=0.4)
    assert cli("export", tmp_path / "exp", "--onnx", tmp_path / "onnx")[0] == 0
    session = onnxruntime.InferenceSession(next((tmp_path / "onnx").glob("*.onnx")))
    assert [session.run(None, {"waveform": x})[0] for x in blows] == pytest.approx([loud, faint], abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["clean.keep_level=true", "features.mfcc.normalise=feature"], "keep_level has no effect"),
        (["clean.max_clip_seconds=60"], "at most 30 s"),
    ],
)
def test_cleaning_that_the_front_ends_cannot_follow_is_refused(tmp_path, cli, settings, cause):
    code, _, message = cli("run", "--config", write(tmp_path / "quick.yaml", QUICK), "--exp", tmp_path / "x", *settings)
    assert code == 2 and cause in message
