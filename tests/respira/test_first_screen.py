"""What the first screen and the methods must say."""

import html
import re

import numpy as np
import pytest

import respira
from downstream.cases import CaseTable
from downstream.evaluation.decisions import Rule
from downstream.evaluation.evaluate import evaluate
from downstream.evaluation.results import AuditPlan
from manifests.corpora.reading import Conventions
from respira.report.outcome import Cohort, Outcome, terms_of
from respira.report.validation import Validation, report_validation
from respira.tasks.classes.report import describe
from tests.making import burst, quick, table, wav
from tests.releases import unpack

NUMBER = ["data.target=number"]


def audited(folder, scores, columns, **options):
    """The JSON and the first screen of an audit. Each row is a person, unless the `columns` have a subject."""
    ids = [f"c{row}" for row in range(len(scores))]
    columns = {"id": ids, "subject": ids} | columns
    path = table(folder / "t.csv", [list(columns), *zip(*columns.values(), strict=True)])
    if "against" in options:
        options["against"] = dict(zip(ids, options["against"], strict=True))
    fields = respira.audit(dict(zip(ids, scores, strict=True)), path, html=folder / "r.html", **options)
    return fields, first_screen(folder / "r.html")


def first_screen(page):
    header = re.search("<header>.*</header>", page.read_text(), re.DOTALL)[0]
    return html.unescape(re.sub("<svg.*</svg>", "", header, flags=re.DOTALL))


def test_classes_that_are_codes_get_readable_names(tmp_path):
    normal = np.arange(40) % 4 == 0
    _, screen = audited(tmp_path, np.arange(40) / 40, {"normal": 1 * normal}, label="normal", positive="0")
    assert "<h1>Normal = 0</h1>" in screen
    assert "40 people: 30 positive and 10 negative" in screen


@pytest.mark.parametrize("missed_women", [0, 12])
def test_a_gap_between_subgroups_is_on_the_first_screen_only_if_it_is_beyond_chance(missed_women, tmp_path):
    row = np.arange(80)
    labels, is_woman = row % 2, row % 4 < 2
    scores = np.where(labels & ~(is_woman & (row < 4 * missed_women)), 0.8, 0.2) + row / 1000
    fields, screen = audited(tmp_path, scores, {"label": labels, "sex": np.where(is_woman, "f", "m")}, threshold=0.5)
    assert ("Where 'sex' is 'f', the sensitivity is 0.4" in screen) == ("gaps" in fields) == bool(missed_women)
    assert re.search(r"rests on \d+ of the 80 people", screen)


def test_a_number_that_is_no_better_than_the_median_says_so_first(tmp_path):
    """The estimates are in the right order, but far too close together."""
    truth = np.random.default_rng(0).normal(3, 1, 60).round(2)
    columns = {"label": truth, "sex": list("fm") * 30}
    _, screen = audited(tmp_path, 3.5 + truth / 100, columns, overrides=NUMBER)
    assert re.search('class="verdict chance">.*</span> No better than the median', screen)


@pytest.mark.parametrize("is_trait", [False, True])
def test_a_persons_mean_error_is_shown_only_where_people_differ_in_their_mean(is_trait, tmp_path):
    person, visit = np.divmod(np.arange(60), 5)
    truth = 10.0 + (person if is_trait else visit)
    estimates = truth + np.random.default_rng(0).normal(0, 1, 60)
    columns = {"subject": [f"p{each}" for each in person], "label": truth}
    fields, screen = audited(tmp_path, estimates, columns, overrides=[*NUMBER, "data.case=row"])
    assert fields["subject_mae"] < fields["mae"]
    assert ("error of a person's mean estimate" in screen) == is_trait


def test_a_number_has_its_share_within_a_tolerance_and_is_compared_with_another_system(tmp_path):
    truth, errors = np.arange(50.0), np.resize([0.5, -0.5, 1.5, -1.5, 3], 50)
    options = {"overrides": NUMBER, "tolerance": 2, "against": truth + 3 * errors}
    fields, screen = audited(tmp_path, truth + errors, {"label": truth}, **options)
    assert (fields["tolerance"], fields["within_tolerance"]) == (2, 0.8)
    assert fields["gain_over_other"]["difference"] == pytest.approx(2 * 1.4)
    assert "share within ±2" in screen
    assert "miss by 1.4 and the others by 4.2" in screen


def test_the_audit_of_several_classes_has_the_readers_names_and_its_json_those_of_the_data():
    cases, conventions = CaseTable.from_arrays(np.arange(60) % 3), Conventions(("N", "AS", "MR"))
    scores = np.random.default_rng(0).dirichlet([1, 1, 1], 60)[:, 1:]
    evaluation = evaluate(scores, cases, Rule(0.5), conventions=conventions, audit=AuditPlan())
    terms = terms_of(Outcome("Valve", ("well", "stenosis", "leak")), cases, has_person_ids=True)
    content = describe(Cohort(evaluation, terms, ""))
    shown = str([*content.findings, *(table.text for table in content.printed)])
    assert "adjusted: 'stenosis'" in shown.replace("\\", "")
    assert not re.search("AS|MR", shown)
    assert list(content.fields["classes"]["by_class"]) == ["N", "AS", "MR"]


def test_one_column_of_scores_is_audited_against_several_classes(tmp_path):
    labels = np.resize(["well", "asthma", "copd"], 30)
    _, screen = audited(tmp_path, np.arange(30) / 30, {"label": labels}, overrides=["data.classes=[well,asthma,copd]"])
    assert "30 people: 20 not well and 10 well" in screen


def test_a_validation_says_what_was_not_checked_what_is_unfamiliar_and_which_marks_are_unknown():
    cases = CaseTable.from_arrays(np.arange(20) % 2)
    evaluation = evaluate(np.arange(20) / 20, cases, Rule(0.5), audit=AuditPlan())
    content = describe(Cohort(evaluation, terms_of(Outcome(), cases, has_person_ids=True), "Validation"))
    bare = Validation("m", "t.csv", ["cough"], 20, unfamiliar=0.25, unknown_marks={"wheze": 6})
    fields = report_validation(bare, content).fields
    assert "people were not checked" in fields["opening"]["sentences"][1]
    assert (fields["unfamiliar"], fields["unknown_marks"]) == (0.25, {"wheze": 6})
    assert re.search(r"25% of the recordings are unfamiliar.*6 marks.*'wheze': 6", " ".join(fields["warnings"]))
    checked = report_validation(Validation("m", "t.csv", ["cough"], 20, seen=0), content).fields
    assert "trained on none" in checked["opening"]["sentences"][1]
    assert checked["warnings"] == []


@pytest.fixture(scope="module")
def reviewed(tmp_path_factory):
    """A run on 21 subjects, of whom two share a recording, after three labels were changed."""
    folder = tmp_path_factory.mktemp("reviewed")
    rows = [("path", "subject", "case", "sound", "label", "start", "end", "split", "fold", "label_before")]
    for i in range(21):
        label, before = ("negative", "positive")[:: 1 - 2 * (i % 2)]
        rows.append(
            (
                wav(folder / f"{i}.wav", burst(i, 0.6, colour=i % 2)),
                f"s{i}",
                "",
                "cough",
                label,
                *[""] * 4,
                before * (i < 3),
            )
        )
    wav(folder / "20.wav", 0.7 * burst(0, 0.6, colour=0))
    settings = ["clean.keep_level=true", "clean.low_pass_hz=4000", "report.ids=true", "data.folds=3"]
    settings.append("report.names={outcome: Asthma, positive: ill, negative: well}")
    results = respira.run(
        config=quick(folder), data=table(folder / "t.csv", rows), exp=folder / "exp", overrides=settings
    )
    return results, folder / "exp/report.html"


def test_a_run_uses_the_given_names_and_says_how_many_labels_were_changed(reviewed):
    screen = first_screen(reviewed[1])
    assert "<h1>Asthma: ill against well</h1>" in screen
    assert "3 labels were changed after the scores were seen" in screen
    assert "respira review" in reviewed[0]["summary"][-1]


def test_a_page_has_one_count_of_people_and_the_reason_for_another_of_subjects(reviewed):
    page = re.sub(r"base64,[^\"]*", "", reviewed[1].read_text())
    assert set(re.findall(r"(\d+) people", page)) == {"20"}
    assert "The 21 subjects count as 20 people" in page


def test_the_methods_give_the_filters_the_features_and_the_version(reviewed):
    for words in ("low-pass filtered at 4000 Hz", "level was kept", "hop=160", "coefficients=13", respira.__version__):
        assert words in reviewed[0]["methods"]


@pytest.mark.slow
def test_events_of_unknown_people_are_unchecked(tmp_path):
    study = unpack("58f5a96", "events", tmp_path)
    results = respira.run(
        exp=study.folder, overrides=["data.subject=none", "train.epochs=1", "train.updates_per_epoch=2"]
    )
    assert results["summary"][0].startswith("Unchecked: nothing says who is who")
    assert 'class="verdict unchecked"' in first_screen(study.folder / "report.html")
