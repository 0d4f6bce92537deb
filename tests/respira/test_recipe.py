import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from audio_frontend.errors import UserError
from respira.recipe.pretraining import quoted
from respira.recipe.resources import recipe_names
from respira.recipe.settings import read_recipe
from tests.making import write


def test_the_recipes_are_those_of_the_design():
    papers = "atmaja2025 chen2022 chen2022-laptop chen2022-laptop-lung dicova-baseline soltanian2022"
    assert set(recipe_names()) == {
        "default",
        "demo",
        "events",
        "events-lung",
        "lung",
        "tiny",
        "breathing",
        *papers.split(),
    }


def test_a_file_extends_a_recipe_and_settings_win_over_both(tmp_path):
    path = write(
        tmp_path / "mine.yaml",
        "extends: tiny\r\ndata:\r\n  positive: [no, 007]\r\ntrain: {epochs: 7}\r\n".encode("utf-16"),
    )
    recipe = read_recipe(
        str(path), ["systems.wav2vec2_linear=null", "train.learning_rate=1e-3", "clean.low_pass_hz=null"]
    )
    assert recipe.data.positive == ("no", "007")
    assert (list(recipe.front_ends), recipe.clean.low_pass_hz) == (["mfcc"], None)
    schedule = recipe.systems["mfcc_bilstm"].train
    assert (schedule.epochs, schedule.learning_rate, schedule.time_mask) == (7, 0.001, 5)


def test_braces_are_text_unless_they_hold_settings_and_a_list_names_several_columns():
    given = ["data.path={id}/{visit}.wav", "data.subject=[site, id]", "report.names={0: no}", "clean={edge_ms: 5}"]
    recipe = read_recipe("tiny", given)
    assert (recipe.data.path, recipe.data.subject) == ("{id}/{visit}.wav", "site,id")
    assert (recipe.report.names, recipe.clean.edge_ms) == ({"0": "no"}, 5)


@pytest.mark.parametrize("setting", ["target: events", "task: Events"])
def test_a_file_extends_the_recipe_of_its_task(setting, tmp_path):
    assert read_recipe(str(write(tmp_path / "mine.yaml", f"data: {{{setting}}}"))).clean.windows


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("data.lable=x", "Did you mean 'data.label'"),
        ("folds=3", "Did you mean 'data.folds'"),
        ("data.folds=1", "from 2 to 100"),
        ("train.epochs=many", "whole number"),
        ("clean.activity=webrct", "Did you mean 'webrtc'"),
        ("systems.mfcc_bilstm.features=mfc", "Did you mean 'mfcc'"),
        ("ensemble.members=[nobody]", "no system"),
        ("pretrain.ranks=2", "multiple of ranks"),
        ("features.wav2vec2.layers=[3]", "Choose from 0 to 2"),
        ("pretrain.init=mistyped.pt", "does not exist"),
        ("pretrain.overrides.common.user_dir=elsewhere", "not passed on"),
        ("pretrain.overrides.model.dropout=${oc.env:HOME}", "not passed on"),
        ("slurm.partition=a\ntouch b", "one line"),
    ],
)
def test_a_mistake_gets_one_message_before_any_work(cli, setting, message, tmp_path):
    code, out, err = cli("run", "--config", "tiny", "--exp", tmp_path / "exp", setting)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not (tmp_path / "exp").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: !!python/object/apply:builtins.int ['3']", "remove the tag"),
        ("seed: 1\nseed: 2", "line 2: 'seed' is set twice"),
        ("extends: mine.yaml", "extends itself"),
        ("systems: {../up: {features: m}}\nfeatures: {m: {kind: mfcc}}", "cannot name a folder"),
        ("seed: [1", "not valid YAML"),
    ],
)
def test_a_recipe_file_holds_only_plain_settings(text, message, tmp_path):
    with pytest.raises(UserError, match=message):
        read_recipe(str(write(tmp_path / "mine.yaml", text)))


@pytest.mark.parametrize("text", ["a b/é", "it's, [x]=y", "${oc.env:HOME}", "back\\slash\\", "\\${x}\\'"])
def test_any_path_reaches_fairseq_as_text(text):
    value = OverridesParser.create().parse_override(f"key={quoted(text)}").value()
    assert OmegaConf.create({"key": value}).key == text
