"""What a run's opening says when the study is not what it seems."""

import numpy as np
import pytest

import respira
from downstream.ranking import auc
from downstream.system import read_fit_scores
from manifests.clip import Case, Clip
from manifests.corpora.reading import Data
from respira.tasks.classes.shift import shuffled_by_person
from tests.making import burst, quick, table, wav


def study(folder, count, colour, **columns):
    rows = [
        (wav(folder / f"{i}.wav", burst(i, 0.6, colour=colour(i))), f"s{i}", *(f(i) for f in columns.values()))
        for i in range(count)
    ]
    return {
        "config": quick(folder),
        "data": table(folder / "t.csv", [("path", "subject", *columns), *rows]),
        "exp": folder / "exp",
    }


def test_a_source_is_tested_by_models_that_never_heard_it(tmp_path):
    """At the second site the classes sound the other way round."""
    run = study(tmp_path, 48, lambda i: (i + (i >= 32)) % 2, label=lambda i: i % 2, site=lambda i: "ab"[i >= 32])
    shift = respira.run(**run)["audit"]["shift"]
    assert [shift["sources"][site]["auc"] for site in "ab"] == [0, 0]


@pytest.mark.slow
def test_the_test_set_leads_the_opening_and_a_sweep_does_not_look_at_it(cli, tmp_path):
    run = study(
        tmp_path, 50, lambda i: (i + (i >= 30)) % 2, label=lambda i: i % 2, split=lambda i: "test" if i >= 30 else "dev"
    )
    results = respira.run(**run)
    assert (results["final"]["auc"], results["test"]["audit"]["verdict"]) == (1, "inverted")
    assert (results["final"]["accuracy"], results["test"]["final"]["accuracy"]) == pytest.approx((1, 0), abs=0.1)
    assert results["summary"][0].startswith("On the test set: inverted")
    printed = cli(
        "sweep", "--config", run["config"], "--data", run["data"], "--exp", tmp_path / "sweep", "--vary", "seed=0"
    )[1]
    assert " dev   1.00" in printed


def test_with_sites_as_folds_the_headline_is_that_of_the_held_out_scores(tmp_path):
    def label(i):
        return int(i % 20 < (3, 10, 17)[i // 20])

    run = study(tmp_path, 60, label, label=label, fold=lambda i: i // 20)
    results = respira.run(**run, overrides=["ensemble.calibrate=true"])
    held_out = {}
    for fold in range(3):
        held_out |= read_fit_scores(run["exp"] / f"models/linear/audio/fold-{fold}", "valid")
    scores, labels = np.concatenate(list(held_out.values())), np.array([label(int(name[1:])) for name in held_out])
    assert results["final"]["auc"] == pytest.approx(auc(scores, labels), abs=1e-6)
    assert any("given folds are pooled as they are" in sentence for sentence in results["summary"])


def test_the_later_dates_are_tested_by_models_of_the_earlier_ones(tmp_path):
    """From the 35th day on, the classes sound the other way round."""
    days = np.datetime64("2021-01-01") + np.arange(50)
    run = study(tmp_path, 50, lambda i: (i + (i >= 35)) % 2, label=lambda i: i % 2, date=lambda i: days[i])
    later = respira.run(**run)["audit"]["shift"]["later"]
    assert (later["tested"], later["auc"]) == (15, 0)


def test_a_control_hears_that_the_positives_were_recorded_louder(tmp_path):
    files = [wav(tmp_path / f"{i}.wav", burst(i, 0.6) * (0.05, 1)[i % 2]) for i in range(40)]
    data = table(tmp_path / "t.csv", [("path", "label"), *((file, i % 2) for i, file in enumerate(files))])
    trivia = respira.run(config=quick(tmp_path), data=data, exp=tmp_path / "exp")["audit"]["controls"]["trivia"]
    assert (trivia["shortcut"], trivia["alone"]) == (True, pytest.approx(1, abs=0.05))


@pytest.mark.slow
def test_shuffled_labels_show_a_leak_of_people_whose_cases_differ_in_label(tmp_path):
    """Each person has a voice of their own, and eleven of their twelve cases have one label."""
    run = study(tmp_path, 96, lambda i: i // 12, label=lambda i: (i // 12 + (i % 12 == 0)) % 2, child=lambda i: i // 12)
    settings = ["data.subject=child", "data.case=row", "audit.shuffle=true", "data.folds=3", "data.split_by=segment"]
    settings.append("systems.linear.classifier.statistics=[mean]")
    assert respira.run(**run, overrides=settings)["audit"]["shift"]["shuffled"]["auc"] > 0.68


def test_a_person_takes_all_their_shuffled_labels_from_one_other_of_their_fold():
    def case(person, visit):
        return Case(f"p{person}", f"p{person}", 10 * person + visit, fold=person % 3, name=f"{person}/{visit}")

    clips = [Clip("", "cough", case(person, visit)) for person in range(30) for visit in range(1 + person % 4)]
    shuffled = shuffled_by_person(clips, Data(), seed=0)
    givers = {(int(clip.case.subject[1:]), clip.case.label // 10) for clip in shuffled}
    assert sorted(giver for _, giver in givers) == list(range(30))
    assert all(person % 3 == giver % 3 for person, giver in givers)
    assert sum(person == giver for person, giver in givers) < 10
