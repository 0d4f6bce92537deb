import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import respira
from downstream.cases import CaseTable
from downstream.evaluation.decisions import Rule
from downstream.evaluation.evaluate import evaluate
from downstream.evaluation.intervals import Estimate
from downstream.evaluation.results import AuditPlan
from downstream.ranking import logit, sigmoid
from manifests.corpora.reading import Conventions, Data
from respira.report import plots
from respira.report.outcome import Cohort, Outcome, named_outcome, outcome_of, terms_of
from respira.report.validation import Validation, report_validation
from respira.tasks.classes.report import describe
from tests.making import corpus, quick, write

MARKUP = "<img src=x onerror=alert(1)>$\\frac"


def devtools(page, profile, expression):
    """Open `page` in Chromium. Returns the events, and `expression` on a phone's screen and on paper."""
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += [f"--user-data-dir={profile}", "--remote-debugging-pipe", *["--no-sandbox"] * (os.geteuid() == 0)]
    command = ["timeout", "90", "sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", browser, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        events, session = [], {}

        def until(is_wanted):
            while True:
                events.append(json.loads(b"".join(iter(lambda: process.stdout.read(1) or b"\0", b"\0"))))
                if is_wanted(events[-1]):
                    return events[-1]

        def call(method, **params):
            process.stdin.write(json.dumps({"id": 1, "method": method, "params": params, **session}).encode() + b"\0")
            process.stdin.flush()
            return until(lambda message: "id" in message)["result"]

        try:
            session = call("Target.attachToTarget", flatten=True, **call("Target.createTarget", url="about:blank"))
            for domain in ("Log", "Runtime", "Network", "Page"):
                call(f"{domain}.enable")
            call("Page.navigate", url=page.as_uri())
            until(lambda message: message.get("method") == "Page.loadEventFired")
            values = []
            for media, width in {"screen": 390, "print": 720}.items():
                call("Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False)
                call("Emulation.setEmulatedMedia", media=media)
                values.append(call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"])
            return events, *values
        finally:
            process.terminate()


@pytest.mark.slow
def test_in_a_browser_the_report_is_offline_drawn_and_shows_markup_as_text(tmp_path):
    path = corpus(tmp_path / "corpus", 40, source=lambda i: f"{MARKUP}{i % 4 // 2}", **{MARKUP: lambda i: i % 3})
    write(path, path.read_text().replace(",s", f",{MARKUP}").replace(MARKUP, "s", 3))
    settings = {"report.names.outcome": MARKUP, "report.names.positive": MARKUP}
    respira.run(config=quick(tmp_path), data=path, exp=tmp_path / "exp", overrides=settings)
    expression = """({
        text: document.body.textContent,
        foreign: document.querySelectorAll('img, script, audio').length,
        overflow: document.documentElement.scrollWidth - innerWidth,
        hidden: [...document.querySelectorAll('table, svg')].filter(part => !part.checkVisibility()).length,
        plots: [...document.querySelectorAll('svg')].map(f => [f.clientHeight, f.querySelectorAll('path').length]),
    })"""
    events, page, printed = devtools(tmp_path / "exp/report.html", tmp_path / "profile", expression)
    assert not [
        e
        for e in events
        if e.get("method") in ("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
    ]
    requests = [e["params"]["request"]["url"] for e in events if e.get("method") == "Network.requestWillBeSent"]
    assert [url for url in requests if not url.startswith("data:")] == [(tmp_path / "exp/report.html").as_uri()]
    assert len(page["plots"]) == len(list(tmp_path.glob("exp/report/*.svg"))) == 6
    assert all(height > 100 and paths > 5 for height, paths in printed["plots"])
    assert page["hidden"] > 5
    assert printed["hidden"] == 0
    assert page["foreign"] == 0
    assert page["overflow"] <= 0
    assert page["text"].count(MARKUP) > 6
    assert r"\$\textbackslash{}frac" in (tmp_path / "exp/report/shortcuts.tex").read_text()


def test_ids_and_audio_stay_out_and_the_page_names_the_command_that_has_them(tiny):
    page = re.sub(r"base64,[^\"]*", "", (tiny / "report.html").read_text())
    assert not [line for line in (tiny / "scores/final.txt").read_text().splitlines() if line.split()[0] in page]
    assert "<audio" not in page
    assert "respira review" in page
    order = [
        'aria-label="verdict"',
        "table-opening",
        "Contents",
        "table-characteristics",
        "table-systems",
        "table-shortcuts",
    ]
    places = [page.index(mark, page.index("<body>")) for mark in order]
    assert places == sorted(places)


def test_a_model_from_scratch_is_not_called_further_pretrained(tiny):
    assert "was pretrained from scratch" in json.loads((tiny / "results.json").read_text())["methods"]


def test_no_line_of_the_verdicts_picture_meets_its_text():
    steps = [("plain", Estimate(0.88, 0.2, 1.0)), ("alike in a column with a very long name", None)]
    figure = plots.verdict([*steps, ("all", Estimate(0.5, 0.45, 0.99))], "all").draw()
    figure.set_layout_engine("constrained")
    figure.draw_without_rendering()
    axes = figure.axes[0]
    texts = [text.get_window_extent() for text in axes.texts]
    others = [*texts, *(line.get_window_extent() for line in axes.lines)]
    assert [sum(text.overlaps(other) for other in others) for text in texts] == [1] * 6


@pytest.mark.parametrize(
    ("data", "conventions", "title"),
    [
        (Data(), Conventions(outcome="COVID-19"), "COVID-19"),
        (
            Data(label="gender", positive=("female",)),
            Conventions(outcome="COVID-19"),
            "gender: female against not female",
        ),
        (Data(label="normal", positive=("0",)), Conventions(), "normal = 0"),
        (Data(label="grade"), Conventions(("0", "1", "2")), "grade: grade 1 and grade 2 against grade 0"),
        (Data(label="tb", positive=("yes",)), Conventions(), "tb"),
        (Data(), Conventions(sides=("Normal", "Adventitious")), "Adventitious against Normal"),
        (Data(), Conventions(("well", "asthma", "copd")), "asthma and copd against well"),
    ],
)
def test_the_outcome_is_named_by_the_corpus_the_column_or_the_classes(data, conventions, title):
    assert outcome_of(data, conventions).title == title


@pytest.mark.parametrize(
    ("data", "conventions", "names", "classes"),
    [
        (Data(), Conventions(), {"positive": "ill", "0": "well"}, ("well", "ill")),
        (Data(label="normal", positive=("0",)), Conventions(), {"0": "ill", "1": "well"}, ("well", "ill")),
        (Data(), Conventions(("N", "AS", "MR")), {"as": "stenosis", "N": "well"}, ("well", "stenosis", "MR")),
    ],
)
def test_a_class_is_renamed_by_its_value_or_its_side_and_another_key_is_refused(data, conventions, names, classes):
    assert named_outcome(data, conventions, names | {"outcome": "Heart"}) == Outcome("Heart", classes)
    with pytest.raises(respira.UserError, match=r"'ouctome', which is no class.*outcome"):
        named_outcome(data, conventions, {"ouctome": "Heart"})


@pytest.mark.parametrize(("gain", "said"), [(2, "adds to"), (0, "adds nothing clear to"), (-0.9, "takes away from")])
def test_a_validation_says_what_the_audio_adds_and_nothing_of_people_without_their_ids(gain, said, tmp_path):
    rng, cases = np.random.default_rng(0), CaseTable.from_arrays(np.arange(300) % 2, columns={"sex": list("ffmm") * 75})
    alone = sigmoid(rng.normal(cases.labels))
    combined = sigmoid(logit(alone) + gain * cases.labels + rng.normal(0, 0.1, 300))
    models = (evaluate(scores, cases, Rule(0.5)) for scores in (alone, combined))
    evaluation = evaluate(combined, cases, Rule(0.5), audit=AuditPlan()).with_clinical(["age"], *models)
    cohort = Cohort(evaluation, terms_of(Outcome("TB"), cases, has_person_ids=False), "Validation")
    validation = Validation("m", "t.csv", ["cough"], 310, {"silent": 3}, seen=7)
    fields = report_validation(validation, describe(cohort)).fields
    assert any(sentence.startswith(f"The audio {said} 'age'") for sentence in fields["opening"]["sentences"])
    assert fields["seen"] == 7
    assert not re.search(r"\d people", " ".join([*fields["summary"], *fields["opening"]["sentences"]]))
