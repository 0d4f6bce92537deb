"""Chen et al.'s equations, checked on the files that a small run of `chen2022-laptop` leaves."""

import json
import pkgutil
import re

import numpy as np
import pytest
import torch

import respira
from audio_frontend.front_ends import Wav2Vec2
from audio_frontend.weights import Weights
from benchmarks.experiments import open_experiment
from downstream.store import Features
from manifests.manifest import read_manifest
from manifests.recording import TEST
from manifests.scores import read_scores
from manifests.screening import read_clip
from respira.experiment.request import resolve
from respira.experiment.scores import fold_splits
from respira.stages.train import fit_rounds
from tests.making import ROOT, csv_rows

pytestmark = pytest.mark.slow
SOUNDS = ("breathing", "cough")
MU, THETA = 0.3, 0.8
LEARNING_RATE = 0.001
SETTINGS = [
    *("jobs=1", "precision=float32", "audit.shift=false"),
    *("synthetic_subjects=20", "data.sounds=[breathing,cough]", "data.folds=2"),
    *("pretrain.config=tiny", "pretrain.updates=2", "pretrain.learning_rate=0.01"),
    f"train={{epochs: 1, updates_per_epoch: 1, batch: 8, decay: none, learning_rate: {LEARNING_RATE}}}",
    f"ensemble.weights={{supervised: {MU}, self_supervised: {1 - MU}}}",
    f"fusion.weights={{breathing: {THETA}, cough: {1 - THETA}}}",
    *(f"systems.{name}.classifier.cells=4" for name in ("baseline", "bilstm", "supervised", "self_supervised")),
]


@pytest.fixture(scope="module")
def exp(once):
    return once("chen2022-laptop", lambda folder: respira.run(config="chen2022-laptop", exp=folder, overrides=SETTINGS))


def parameters(path):
    tensors = Weights.load(path).tensors
    return torch.cat([tensors[name].flatten() for name in sorted(tensors) if name.startswith("network.")])


def scores(path):
    return np.array([score for _, score in sorted(read_scores(path).items())])


def first_test_clip(exp, sound):
    clips = read_manifest(exp / "data/manifest.jsonl")
    return next(clip for clip in clips if (clip.sound, clip.case.split) == (sound, TEST))


@pytest.mark.parametrize("fold", ["fold-0", "fold-1"])
def test_each_sound_starts_from_the_average_model_of_its_own_fold(exp, fold):
    """Equation 4. One step of Adam moves a weight by at most the learning rate."""
    first_round = [parameters(exp / f"models/supervised/{sound}/{fold}-first-0.safetensors") for sound in SOUNDS]
    assert (first_round[0] - first_round[1]).abs().max() > 100 * LEARNING_RATE
    for sound in SOUNDS:
        moved = parameters(exp / f"models/supervised/{sound}/{fold}.safetensors") - torch.stack(first_round).mean(0)
        assert 0.5 * LEARNING_RATE < moved.abs().max() < 1.1 * LEARNING_RATE


def test_the_first_round_never_learns_from_the_fold_that_it_will_be_scored_on(exp):
    experiment = open_experiment(exp, "chen2022-laptop", SETTINGS)
    splits = fold_splits(experiment.dataset.clips)
    first_round, _ = fit_rounds(*experiment, "models", ["supervised"], splits, "")
    assert len(first_round.units) == len(splits) * len(SOUNDS)
    for unit in first_round.units:
        *_, sound, name = unit.name.split("/")
        learnt = {(clip.sound, f"fold-{clip.case.fold}-first-0") for clip in unit.work.keywords["split"].train}
        assert learnt == {(sound, f"{split.name}-first-0") for split in splits} - {(sound, name)}


@pytest.mark.parametrize("sound", SOUNDS)
def test_a_sound_is_heard_by_the_encoder_that_was_pretrained_on_it(exp, sound):
    clip = first_test_clip(exp, sound)
    samples = torch.from_numpy(read_clip(exp / "data" / clip.audio_file(16000)))[None]
    features = Features([exp / f"features/wav2vec2/{sound}/test-00000"])
    stored = features.read(features.rows_of[clip.id][0])
    for other in SOUNDS:
        encoder = Wav2Vec2(source=str(exp / f"pretrain/{other}/encoder.safetensors"))
        frames = encoder.build(encoder.weights())(samples)[0].detach().numpy()
        assert np.allclose(frames, stored, atol=1e-3) == (other == sound)
    assert f"data/fairseq/{sound}'" in (exp / f"pretrain/{sound}/train.log").read_text()


@pytest.mark.parametrize("sound", SOUNDS)
def test_the_bundle_gives_each_sounds_ensemble(exp, sound):
    clip = first_test_clip(exp, sound)
    (found,) = respira.load(exp).predict(clip.origin.path, sound=sound)
    expected = read_scores(exp / f"scores/test/ensemble/{sound}.txt")[clip.case.id]
    assert found.score == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("folder", ["scores", "scores/test"])
def test_mu_weighs_the_supervised_score(exp, folder):
    """Equation 9."""
    for sound in SOUNDS:
        supervised, self_supervised, ensemble = (
            scores(exp / folder / name / f"{sound}.txt") for name in ("supervised", "self_supervised", "ensemble")
        )
        assert abs(supervised - self_supervised).max() > 1e-3
        assert ensemble == pytest.approx(MU * supervised + (1 - MU) * self_supervised, abs=1e-7)


@pytest.mark.parametrize("folder", ["scores", "scores/test"])
@pytest.mark.parametrize(
    ("name", "theta"),
    [("fusion1/fusion", 1 / 2), ("fusion2/fusion", 0.4 / 0.6), ("fusion3/fusion", 0.5 / 0.6), ("final", THETA)],
)
def test_each_fusion_weighs_the_sounds_ensembles(exp, folder, name, theta):
    """Equation 10. Without speech, the other two weights are scaled to sum to 1."""
    breathing, cough = (scores(exp / folder / "ensemble" / f"{sound}.txt") for sound in SOUNDS)
    assert abs(breathing - cough).max() > 1e-3
    assert scores(exp / folder / f"{name}.txt") == pytest.approx(theta * breathing + (1 - theta) * cough, abs=1e-7)


def test_both_tables_hold_the_runs_figures_in_the_papers_order(exp, cli):
    results = json.loads((exp / "results.json").read_bytes())
    files = (next(exp.rglob(f"chen2022-table-{number}.csv")) for number in (1, 2))
    first, second = (csv_rows(file.read_text(encoding="utf-8-sig")) for file in files)
    methods = ["Official baseline", "Baseline 1", "Baseline 2", "Supervised pre-train", "Self-supervised pre-train"]
    assert [row["Method"] for row in first] == [*methods, f"Model ensemble, mu = {MU}"] * len(SOUNDS)
    weights = ["(0.8, 0.2)", "(1/2, 1/2)", "(0.67, 0.33)", "(0.83, 0.17)", "(0.8, 0.2)"]
    assert [row["Weights (breathing, cough)"] for row in second] == weights

    systems = ("baseline", "bilstm", "cnn", "supervised", "self_supervised", "ensemble")
    keys = [(name, sound) for sound in SOUNDS for name in systems]
    keys += [(name, "fusion") for name in ("baseline", "fusion1", "fusion2", "fusion3")]
    for column, part in (("Validation", results), ("Test", results["test"])):
        aucs = [*(part["systems"][name][sound]["auc"] for name, sound in keys), part["final"]["auc"]]
        assert [row[column].split()[0] for row in first + second] == [f"{100 * auc:.2f}" for auc in aucs]

    _, printed, _ = cli("run", "--exp", exp, "--stage", 5)
    for text in (printed, (exp / "report.html").read_text()):
        assert text.index("Table 1") < text.index("Self-supervised pre-train") < text.index("(0.83, 0.17)")


def test_on_a_stethoscopes_corpus_the_encoder_hears_faster(few_children, cough_table):
    on_lungs, on_coughs = (resolve("chen2022-laptop", [data], None, []) for data in (few_children, cough_table))
    assert (on_lungs.recipe.pretrain.speed, on_coughs.recipe.pretrain.speed) == (4, 1)
    assert on_lungs.folder.name == "chen2022-laptop"


def test_the_map_of_the_paper_names_code_that_exists():
    section = (ROOT / "docs/papers.md").read_text().split("### From the paper to the code")[1].split("###")[0]
    names = re.findall(r"`((?:audio_frontend|downstream|fairseq_ext|respira)\.[\w.]+)`", section)
    assert len(names) > 10
    assert all(callable(pkgutil.resolve_name(name)) for name in names)
