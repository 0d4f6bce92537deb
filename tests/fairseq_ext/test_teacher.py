"""A frozen Whisper as a second loss."""

import copy
import json
import shutil
from types import SimpleNamespace

import pytest
import torch

import respira
from fairseq_ext.criterion import TEACHER_WEIGHT, Criterion
from fairseq_ext.dataset import Clips
from fairseq_ext.teacher import Teacher
from tests.fairseq_ext.test_hydra_train import train, weights
from tests.fairseq_ext.test_model import batches, config, small
from tests.making import burst
from tests.respira.checkpoints import hub_model

PUBLIC = "openai/whisper-tiny"


@pytest.fixture
def whisper(tmp_path):
    return str(hub_model(tmp_path / "whisper", "whisper"))


def criterion_for(model, teacher):
    return Criterion(SimpleNamespace(model=model), [0.1, 10], "float32", teacher)


def test_the_teachers_loss_is_added_and_the_papers_is_as_it_was(tsvs, whisper):
    model, batch = small(), batches(tsvs)[-2]
    plain, size, plain_logs = criterion_for(model, None)(model, copy.deepcopy(batch))
    taught, _, logs = criterion_for(model, whisper)(model, batch)
    assert logs["loss"].item() == pytest.approx(plain_logs["loss"].item(), rel=1e-5)
    assert (taught - plain).item() == pytest.approx(TEACHER_WEIGHT * size * logs["teacher_loss"].item(), rel=1e-4)
    assert logs["teacher_loss"] > 0.1


def test_the_student_learns_the_teachers_states_with_the_head_held_still(tsvs, monkeypatch):
    def fall(weight):
        monkeypatch.setattr("fairseq_ext.criterion.TEACHER_WEIGHT", weight)
        model, batch = small(dropout=0.0, attention_dropout=0.0), batches(tsvs)[-2]
        criterion = criterion_for(model, PUBLIC)
        optimiser, losses = torch.optim.Adam(model.parameters(), 0.003), []
        for _ in range(15):
            optimiser.zero_grad()
            loss, _, logs = criterion(model, copy.deepcopy(batch))
            loss.backward()
            optimiser.step()
            losses.append(logs["teacher_loss"])
        return losses[0] - losses[-1]

    assert fall(TEACHER_WEIGHT) > 3 * abs(fall(0))


def test_a_checkpoint_holds_the_head_and_not_the_teacher(whisper):
    assert set(criterion_for(small(), whisper).state_dict()) == {"teacher_loss.head.weight", "teacher_loss.head.bias"}


def test_the_teacher_hears_the_true_speed(tsvs):
    clips = Clips(tsvs / "train.tsv", config(), crop=16000, normalise=True, batches_per_update=1, speed=2)
    batch = clips.collater([len(clips) - 1])
    assert batch["audio"].shape[1] == 2 * batch["net_input"]["source"].shape[1]


def test_targets_lie_where_their_sound_does_also_past_whispers_30_seconds():
    audio = 1e-3 * torch.randn(1, 40 * 16000, generator=torch.Generator().manual_seed(0)).repeat(2, 1)
    audio[0, 33 * 16000 : 34 * 16000] += torch.from_numpy(burst(0, 1)).float()
    with_sound, without = Teacher(PUBLIC).targets(audio, 40, torch.float32)
    assert (with_sound - without).norm(dim=1).argmax() == 33


@pytest.mark.slow
def test_with_a_teacher_two_resumed_ranks_equal_one(tsvs, whisper):
    teacher = f"+criterion.teacher={whisper}"
    one = train(tsvs, tsvs / "one", teacher, "optimization.update_freq=[2]", "checkpoint.keep_interval_updates=5")
    assert one.returncode == 0, one.stdout[-3000:]
    (tsvs / "two").mkdir()
    shutil.copy(next((tsvs / "one").glob("checkpoint_*_4.pt")), tsvs / "two")
    two = train(tsvs, tsvs / "two", teacher, ranks=2)
    assert '"teacher_loss"' in two.stdout, two.stdout[-3000:]
    torch.testing.assert_close(weights(tsvs / "two"), weights(tsvs / "one"), atol=2e-5, rtol=0)


@pytest.mark.slow
def test_a_run_passes_its_teacher_to_the_trainer_and_names_it(cli, tiny, tiny_copy, whisper, tmp_path):
    results = respira.run(exp=tiny_copy, overrides=["jobs=1", f"pretrain.teacher={whisper}"])
    assert not torch.equal(weights(tiny_copy / "pretrain/all"), weights(tiny / "pretrain/all"))
    assert '"teacher_loss"' in (tiny_copy / "pretrain/all/train.log").read_text()
    assert '"teacher_loss"' not in (tiny / "pretrain/all/train.log").read_text()
    assert "the hidden states of a frozen whisper." in results["methods"]
    assert "frozen" not in json.loads((tiny / "results.json").read_bytes())["methods"]
    cli("export", tiny_copy, "--transformers", tmp_path / "hub")
    assert "| Taught by | whisper |" in (tmp_path / "hub/all/README.md").read_text()


def test_a_teacher_that_is_no_whisper_is_refused_before_any_work(tmp_path):
    other = hub_model(tmp_path / "hubert", "hubert")
    with pytest.raises(respira.UserError, match=r"pretrain\.teacher"):
        respira.run(config="tiny", exp=tmp_path / "exp", overrides=[f"pretrain.teacher={other}"])
    assert not (tmp_path / "exp/data").exists()


def test_a_step_with_a_teacher_is_rehearsed_on_a_gpu(on_gpu, whisper):
    code = """
import sys
from respira.recipe.settings import read_recipe
from respira.stages.pretrain.rehearsal import rehearse
for precision in ("auto", "bfloat16"):
    print(rehearse(read_recipe("tiny", [f"precision={precision}", f"pretrain.teacher={sys.argv[1]}"])))
"""
    assert [4 < float(bits) < 12 for bits in on_gpu(code, whisper).split()] == [True, True]
