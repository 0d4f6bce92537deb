import csv
import json
import os
import shlex
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import respira
from audio_frontend.decoding.reader import from_array
from manifests.manifest import read_manifest
from respira.inference.review.masks import band_edges, masked_copies
from respira.inference.spectrogram import Spectrogram
from tests.making import wav, write

TIMES = np.arange(16000) / 16000
CUES = {
    "tone": 0.03 * np.sin(2 * np.pi * 1000 * TIMES),
    "click": 0.5 * np.exp(-(((TIMES - 0.65) / 0.004) ** 2)) * np.random.default_rng(0).standard_normal(16000),
    "nothing": 0 * TIMES,
}
CLASSIFIERS = {"linear": "{kind: linear}", "bilstm": "{kind: bilstm, cells: 8, hidden: 8}"}
RECIPE = """
jobs: 1
data: {folds: 2}
clean: {activity: none}
train: {epochs: 4, updates_per_epoch: 12, batch: 16, learning_rate: 0.01, window: 20, spec_augment: false}
features:
  mel: {kind: log_mel, bands: 24, fft: 1024, hop: 800}
systems:
  only: {features: mel, classifier: %s}
"""
MARKUP = '<img src=x onerror="document.title=1"></script>'


def noise(seed):
    return 0.03 * np.random.default_rng(seed).standard_normal(16000)


def table_of(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def trained(folder, rows, *overrides, classifier="linear"):
    recipe = write(folder / "recipe.yaml", RECIPE % CLASSIFIERS[classifier])
    table = table_of(folder / "table.csv", rows)
    respira.run(config=recipe, data=table, exp=folder / "exp", stop_stage=4, overrides=overrides)
    return folder / "exp"


def planted(folder, cue, count=24):
    """Every other person is positive, and has the cue."""
    return [
        {"path": wav(folder / f"{n}.wav", noise(n) + n % 2 * CUES[cue]), "subject": f"p{n}", "label": n % 2}
        for n in range(count)
    ]


def reviewed(*arguments, **options):
    return respira.review(*arguments, overrides=["jobs=1"], **options)


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_a_tone_is_found_in_its_band(tmp_path, classifier):
    found = reviewed(trained(tmp_path, planted(tmp_path, "tone"), classifier=classifier), cases=1)
    *others, top = sorted(found["bands"], key=lambda band: band["effect"])
    assert top["low_hz"] < 1000 < top["high_hz"] and top["effect"] > 2 * others[-1]["effect"]
    assert "707 to 1414 Hz" in found["finding"]


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_a_click_is_found_at_its_time(tmp_path, classifier):
    found = reviewed(trained(tmp_path, planted(tmp_path, "click", 16), classifier=classifier))
    positives = [case["recordings"][0] for case in found["cases"] if case["label"] == "positive"]
    assert len(positives) == 8
    for recording in positives:
        strongest = np.argmax(recording["by_stretch"])
        assert recording["stretch_edges"][strongest] < 0.65 < recording["stretch_edges"][strongest + 1]


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_with_random_labels_no_band_stands_out(tmp_path, classifier):
    found = reviewed(trained(tmp_path, planted(tmp_path, "nothing"), classifier=classifier), cases=1)
    effects = [band["effect"] for band in found["bands"]]
    assert found["finding"].startswith("No band stands out") and max(effects) < 3 * np.median(effects)


@settings(max_examples=10)
@given(st.floats(45, 7000))
def test_the_mask_of_its_band_takes_away_any_tone_and_leaves_no_hole(hz):
    edges, background = band_edges(8000), noise(0)
    audio = from_array(background + 0.1 * np.sin(2 * np.pi * hz * TIMES), 16000)
    band = np.searchsorted(edges, hz) - 1
    masked = list(masked_copies(audio, edges, []))[band].samples
    before, after = (abs(np.fft.rfft(x * np.hanning(16000))) for x in (background, masked))
    assert after.max() < 2 * before.max()
    inside = slice(int(edges[band]), int(edges[band + 1]))
    assert 0.5 < after[inside].mean() / before[inside].mean() < 2


def test_a_spectrogram_covers_only_the_band_that_the_recording_has():
    narrow = from_array(noise(0), 4000).samples
    (shades, top_hz), (_, whole_hz) = Spectrogram.of(narrow).picture(), Spectrogram.of(noise(0)).picture()
    assert 1800 < top_hz < 2200 and whole_hz == 8000 and (shades == 0).mean() < 0.05


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two recordings a person. One positive is labelled negative, and has markup as its id and its site."""
    folder = tmp_path_factory.mktemp("study")
    rows = [
        {
            "path": wav(folder / f"{n}-{take}.wav", noise(2 * n + take) + n % 2 * CUES["tone"]),
            "subject": f"={MARKUP}" if n == 1 else f"p{n}",
            "label": n % 2 * (n != 1),
            "site": MARKUP if n < 6 else "ward",
        }
        for n in range(14)
        for take in range(2)
    ]
    return trained(folder, rows)


def test_a_case_is_explained_by_the_model_that_never_heard_it(study):
    (case,) = reviewed(study, cases=1)["cases"]
    assert (case["id"], case["status"], len(case["recordings"])) == (f"={MARKUP}", "false alarm", 2)
    fits = [json.loads(file.read_text())["valid"] for file in study.glob("models/only/*/fold-*.json")]
    (held_out,) = [fit[case["id"]] for fit in fits if case["id"] in fit]
    own = np.mean([recording["scores"] for recording in case["recordings"]])
    by_all = np.mean([row.score for row in respira.load(study).predict([x["name"] for x in case["recordings"]])])
    assert own == pytest.approx(np.ravel(held_out)[0], abs=1e-3) and abs(own - by_all) > 0.02


def test_new_audio_comes_least_certain_first_and_says_what_has_no_score(study, tmp_path, cli):
    for name, share in {"clear": 1, "faint": 0.5, "none": 0}.items():
        wav(tmp_path / "new" / f"{name}.wav", noise(99) + share * CUES["tone"])
    write(tmp_path / "new/broken.wav", "no audio")
    code, printed, _ = cli("review", study / "model", tmp_path / "new", "--json", "jobs=1", "allow=unfamiliar")
    *cases, broken = json.loads(printed)["cases"]
    assert code == 0 and len(cases) == 3 and cases[0]["id"] == "faint"
    for case in cases:
        (row,) = respira.load(study, overrides=["allow=unfamiliar"]).predict(case["recordings"][0]["name"])
        assert case["scores"] == [pytest.approx(row.score, abs=1e-6)]
    assert (broken["id"], broken["scores"], broken["status"]) == ("broken", None, "not audio")


def test_a_labelled_table_gives_errors_and_a_word_on_training_files(study, tmp_path):
    found = reviewed(study, study.parent / "table.csv", cases=2, html=tmp_path / "page.html")
    assert found["cases"][0]["label"] == "negative" and found["left_out"] == 12
    page = (tmp_path / "page.html").read_text()
    assert "trained on 28 of these files" in page and "The other 12 are left out" in page


def test_mistakes_are_refused_before_the_work(study, tmp_path, cli):
    alone = shutil.copytree(study / "model", tmp_path / "model")
    for arguments, cause in [
        ((study,), "--html"),
        ((alone, "--json"), "Give it audio"),
        ((study, "--json", "--cases", 0), "--cases"),
        ((study, "--html", study.parent / "table.csv"), "table.csv"),
    ]:
        code, _, message = cli("review", *arguments)
        assert code == 2 and cause in message


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on the PATH")
    with api.sync_playwright() as playwright:
        arguments = ["--no-sandbox"] * (os.geteuid() == 0)
        yield playwright.chromium.launch(executable_path=chromium, args=arguments, chromium_sandbox=not arguments)


@pytest.fixture
def opened(browser, tmp_path):
    """Open an experiment's review offline. No script may fail, and nothing may be fetched."""
    page, faults = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.url.startswith("http") and faults.append(request.url))

    def open_review(experiment, cases):
        reviewed(experiment, html=tmp_path / "review.html", cases=cases)
        page.goto((tmp_path / "review.html").as_uri())
        return page

    yield open_review
    page.close()
    assert not faults


def saved(page, path):
    with page.expect_download() as download:
        page.keyboard.press("s")
    download.value.save_as(path)
    return path


def rows_of(table):
    return list(csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines()))


def trained_again(experiment, table, *overrides):
    folder = table.with_suffix("")
    respira.run(config=experiment.parent / "recipe.yaml", data=table, exp=folder, overrides=overrides)
    return folder


def test_a_listener_filters_plays_corrects_saves_and_trains(study, opened, tmp_path):
    page = opened(study, 14)
    assert page.inner_text("#case h2").startswith(f"={MARKUP}") and page.title() == "Review of exp"
    page.get_by_label("site").select_option(MARKUP)
    assert page.inner_text("#count") == "6 of 14 cases" and page.locator("#cases img").count() == 0

    picture = page.locator(".picture").first
    picture.click(position={"x": picture.bounding_box()["width"] / 2, "y": 20})
    page.wait_for_function("document.querySelector('audio').played.length")
    assert page.evaluate("document.querySelector('audio').played.start(0)") == pytest.approx(0.5, abs=0.05)

    for key in ("2", "ArrowDown", "ArrowRight", "x"):
        page.keyboard.press(key)
    bad = page.get_attribute("section.bad h3", "title")
    assert page.inner_text("#corrections") == "2 corrections, not saved"
    table = saved(page, tmp_path / "first.csv")
    rows = rows_of(table)
    changed = [(row["subject"], row["label_before"], row["label"]) for row in rows if row["label_before"]]
    assert len(rows) == 28 and changed == [(f"'={MARKUP}", "negative", "positive")] * 2
    assert [row["path"] for row in rows if row["rejected"]] == [bad]

    again = trained_again(study, table)
    assert "after the scores were seen" in (again / "report.html").read_text()
    page = opened(again, 1)
    page.keyboard.press("x")
    counts = json.loads((trained_again(study, saved(page, tmp_path / "second.csv")) / "data/summary.json").read_text())
    assert counts["corrected_labels"] == 1 and counts["rejected"]["rejected on review"] == 2


@pytest.mark.parametrize("settings", ["data.task=1-1", "data.task=2-1", "data.target=labels"])
def test_the_pages_command_reads_the_table_as_the_corpus_was_read(settings, few_children, opened, tmp_path, cli):
    recipe = write(tmp_path / "recipe.yaml", RECIPE % CLASSIFIERS["linear"])
    respira.run(config=recipe, data=few_children, exp=tmp_path / "exp", stop_stage=4, overrides=[settings])
    page = opened(tmp_path / "exp", 1)
    page.keyboard.press("x")
    places = {"corrections.csv": saved(page, tmp_path / "new.csv"), "NEW_FOLDER": tmp_path / "again"}
    words = shlex.split(page.inner_text("#saved code"))[1:]
    assert cli(*(places.get(word, word) for word in words), "--stop-stage", "0")[0] == 0
    before, after = (
        {(clip.case.id, clip.case.label, clip.case.fold) for clip in read_manifest(folder / "data/manifest.jsonl")}
        for folder in (tmp_path / "exp", tmp_path / "again")
    )
    assert after < before and len(before - after) == 1


def test_a_number_is_corrected_in_its_own_unit(opened, tmp_path):
    rows = [
        {"path": wav(tmp_path / f"{n}.wav", noise(n) * 2 ** (n / 4) / 8), "subject": n, "label": 30 if n == 2 else n}
        for n in range(20)
    ]
    experiment = trained(tmp_path, rows, "data.target=number", "clean.keep_level=true")
    page = opened(experiment, 2)
    assert page.inner_text("#case h2") == "2too low"
    page.fill("#fields input", "2.5")
    page.keyboard.press("Enter")
    rows = rows_of(saved(page, tmp_path / "new.csv"))
    assert [(row["subject"], row["label_before"], row["label"]) for row in rows if row["label_before"]] == [
        ("2", "30.0", "2.5")
    ]


def test_a_find_becomes_a_mark_and_a_mark_is_removed(opened, tmp_path):
    beep, rows = 10 * CUES["tone"] * (abs(TIMES - 0.5) < 0.2), []
    for n in range(12):
        path = wav(tmp_path / f"{n}.wav", np.r_[noise(n) + beep, noise(20 + n)])
        rows.append({"path": path, "subject": n, "start": 0.3 + (n == 3), "end": 0.7 + (n == 3), "label": "beep"})
    overrides = (
        "data.target=events",
        "clean.windows=true",
        "clean.activity=amplitude",
        "features.mel.hop=320",
        "train.window=50",
    )
    page = opened(trained(tmp_path, rows, *overrides, classifier="bilstm"), 1)
    assert page.inner_text("#case h2").endswith("missed and false alarm")
    find = page.get_attribute(".lane.finds button", "title")
    for lane in ("marks", "finds"):
        page.click(f".lane.{lane} button")
    table = saved(page, tmp_path / "new.csv")
    removed, added = (row for row in rows_of(table) if row["label_before"])
    assert (removed["label"], removed["label_before"], removed["path"]) == ("", "beep", added["path"])
    assert find.startswith(f"{added['label']}, {float(added['start']):.2f} to {float(added['end']):.2f} s")
    respira.run(config=tmp_path / "recipe.yaml", data=table, exp=tmp_path / "again", overrides=overrides, stop_stage=0)
    assert json.loads((tmp_path / "again/data/summary.json").read_text())["corrected_labels"] == 1
    clips = read_manifest(tmp_path / "again/data/manifest.jsonl")
    (marks,) = [clip.case.marks for clip in clips if clip.origin.path == added["path"]]
    assert [(mark.start, mark.label) for mark in marks] == [(float(added["start"]), "beep")]


def test_one_of_several_labels_is_corrected_and_an_unknown_one_has_no_score(opened, tmp_path):
    rows = [
        {
            "path": wav(tmp_path / f"{n}.wav", noise(n) + n % 2 * CUES["tone"] + n // 2 % 2 * CUES["click"]),
            "subject": n,
            "tone": n % 2 * (n != 5),
            "click": "" if n == 5 else n // 2 % 2,
        }
        for n in range(24)
    ]
    overrides = "data.target=labels", "data.label=[tone,click]"
    experiment = trained(tmp_path, rows, *overrides)
    (case,) = reviewed(experiment, cases=1)["cases"]
    assert (case["id"], case["status"], case["scores"].count(None)) == ("5", "false alarm", 1)
    page = opened(experiment, 1)
    page.locator("#fields .field", has_text="tone").get_by_text("yes").click()
    table = saved(page, tmp_path / "new.csv")
    respira.run(config=tmp_path / "recipe.yaml", data=table, exp=tmp_path / "again", overrides=overrides, stop_stage=0)
    labels = {clip.case.id: dict(clip.case.label) for clip in read_manifest(tmp_path / "again/data/manifest.jsonl")}
    assert (labels["5"], labels["6"]) == ({"tone": 1}, {"tone": 0, "click": 1})


def test_each_of_three_classes_has_its_own_effects(tmp_path):
    kinds = list(CUES)
    rows = [
        {"path": wav(tmp_path / f"{n}.wav", noise(n) + CUES[kinds[n % 3]]), "subject": n, "label": kinds[n % 3]}
        for n in range(18)
    ]
    found = reviewed(trained(tmp_path, rows, "data.classes=[nothing,click,tone]"), cases=9)
    assert found["outputs"] == ["click", "tone"]
    for case in found["cases"]:
        called = ["nothing", "click", "tone"][np.argmax([1 - sum(case["scores"]), *case["scores"]])]
        assert case["answer"].startswith(called) and (case["status"] == "correct") == (called == case["label"])
    by_band = [case["recordings"][0]["by_band"] for case in found["cases"] if case["label"] == "tone"]
    assert found["bands"][np.mean(by_band, axis=0)[:, 1].argmax()]["low_hz"] == 707
