"""Put the report together: one HTML file that needs no script and no network."""

import base64
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import soundfile

from audio_frontend.files import write_text
from audio_frontend.settings import SAMPLE_RATE
from downstream.cases import CaseTable
from downstream.evaluation.audit.findings import Findings
from manifests.clip import Clip
from manifests.judged import Judged
from manifests.screening import read_clip
from manifests.tables import csv_text
from respira.engine.version import VERSION
from respira.report import audit_tables, plots, prose, tables
from respira.report.section import Section

if TYPE_CHECKING:  # the settings import PyTorch, which `respira audit` does without
    from respira.recipe.settings import Report

WORST_ERRORS = 3


def _address(kind: str, content: str | bytes) -> str:
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def _fall_plot(found: Findings) -> str:
    """The picture of the verdict, or nothing if there are too few people for an AUC."""
    return plots.fall(audit_tables.fall_steps(found)) if found.verdict.plain else ""


def _write_page(
    path: Path, title: str, summary: list[str], *, picture: str, warnings: list[str], sections: list[Section]
) -> Path:
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    shown = [section for section in sections if not section.is_empty]
    helpers = {"address": _address, "csv": csv_text, "latex": tables.latex, "version": VERSION}
    page = environment.get_template("page.jinja").render(
        title=title, summary=summary, picture=picture, warnings=warnings, sections=shown, **helpers
    )
    return write_text(path, page)


def _audit_sections(found: Findings) -> list[Section]:
    drawn = audit_tables.rivals(found)
    calibration = found.use.get("calibration") if isinstance(found.use, dict) else None
    controls = " Names in brackets are controls: models of the pauses, the file's properties or a span's length."
    return [
        Section(
            "From plain to adjusted",
            "Each row compares only people who are alike in more of what was recorded. Each person weighs the same.",
            {"adjusted": audit_tables.fall(found), "blanks": audit_tables.blanks(found)},
        ),
        Section(
            "Shortcuts",
            "A shortcut predicts the label by itself. If the scores do worse among people who are alike in it, "
            "part of their AUC came from it." + controls * bool(found.controls),
            {"shortcuts": audit_tables.shortcuts(found)},
            {"shortcuts": plots.shortcuts(audit_tables.rivals(found), found.auc.value)} if drawn and found.auc else {},
            [f"'{name}' is left out: {reason}" for name, reason in found.left_out.items()],
        ),
        Section(
            "Matching and shift",
            "What is left when the classes are made alike, or the model meets other conditions. Chance is 0.5.",
            {"checks": audit_tables.other_checks(found), "balance": audit_tables.balance(found)},
        ),
        Section(
            "In use",
            "Predictive values follow from the prevalence. Without a given one, it is that of this data.",
            {"use": audit_tables.in_use(found), "subgroups": audit_tables.subgroups(found)},
            {"calibration": plots.calibration(calibration)} if calibration else {},
        ),
    ]


def write_audit(path: Path, found: Findings, summary: list[str], judged: Judged) -> Path:
    curve = plots.roc_curves({"scores": (np.array(judged.scores), np.array(judged.labels))}, "")
    sections = [Section("ROC curve", "", plots={"roc": curve}), *_audit_sections(found)]
    sections.append(_methods(prose.audit_methods(found)))
    title = f"Audit against {judged.path.name}"
    return _write_page(path, title, summary, picture=_fall_plot(found), warnings=[], sections=sections)


def _methods(paragraph: str) -> Section:
    return Section("Methods", "A paragraph to paste and adapt.", notes=[paragraph])


def _test_section(results: dict[str, Any], tested: Findings | None) -> Section:
    shown = {}
    if test := results.get("test"):
        shown = {
            "test": tables.systems(test),
            "test-classes": tables.classes(test),
            "test-confusion": tables.confusion(test),
        }
        shown["test-adjusted"] = audit_tables.fall(tested) if tested else []
    return Section("Test set", "Scored by the mean of the fold models.", shown)


def _learning_section(results: dict[str, Any]) -> Section:
    has_curve = len(results.get("learning", {}).get("points", [])) > 1
    return Section(
        "Label more, or record more?",
        "Two systems that differ only in whether they heard this corpus without labels. Where the lines still rise, "
        "more labels will help. Where they lie apart, unlabelled recordings did.",
        {"learning": tables.learning(results)},
        {"learning": plots.learning(results["learning"])} if has_curve else {},
        prose.pretraining_gain(results),
    )


def _errors(data: Path, heard: list[Clip], people: CaseTable, final: np.ndarray, settings: "Report") -> Section:
    section = Section(
        "Worst errors", "The positives with the lowest scores, and the negatives with the highest, as cleaned."
    )
    first = {clip.case.id: clip for clip in reversed(heard)}
    for label, side in ((1, "positive"), (0, "negative")):
        rows, clips = np.flatnonzero(people.labels == label), []
        for row in rows[np.argsort(final[rows] * (2 * label - 1), kind="stable")[:WORST_ERRORS]]:
            clip = first[people.names[row]]
            title = f"{side}, {clip.sound}, score {final[row]:.2f}" + f", {clip.case.id}" * settings.ids
            clips.append((title, read_clip(data / clip.audio_file(SAMPLE_RATE))))
        section.plots[f"errors-{side}"] = plots.spectrograms(clips)
        if not settings.audio:
            continue
        for title, samples in clips:
            soundfile.write(file := io.BytesIO(), samples.clip(-1, 1), SAMPLE_RATE, "PCM_16", format="WAV")
            section.audio.append((title, _address("audio/wav", file.getvalue())))
    return section


def write_report(
    experiment: Path,
    results: dict[str, Any],
    people: CaseTable,
    scores: dict[str, np.ndarray],
    *,
    findings: Findings,
    tested: Findings | None,
    clips: list[Clip],
    settings: "Report",
) -> list[Path]:
    final, pretraining = scores["final"], results["pretraining"]
    curves = {"roc": plots.roc_curves({name: (x, people.labels) for name, x in scores.items()}, "All systems")}
    if results["data"]["source"]:
        names, counts = np.unique(people.sources, return_counts=True)
        parts = {str(name) or "(missing)": people.sources == name for name in names[np.argsort(-counts)[:8]]}
        curves["roc-by-source"] = plots.roc_curves(
            {n: (final[r], people.labels[r]) for n, r in parts.items()}, "Final scores by source"
        )
    lines = {"loss": "contrastive loss, bits", "perplexity": "code perplexity"} if pretraining else {}
    sections = [
        Section(
            "Results",
            f"Out of fold and not adjusted, with intervals from resampling subjects. {results['pooling']}",
            {"systems": tables.systems(results)},
            curves,
        ),
        Section(
            "Classes",
            "Out of fold. A case is called by its most probable class.",
            {"classes": tables.classes(results), "confusion": tables.confusion(results)},
        ),
        _test_section(results, tested),
        Section(
            "Systems compared",
            "An interval that holds 0 shows no difference. Decisions use thresholds from the other folds.",
            {
                "comparisons": tables.comparisons(results),
                "decisions": tables.decisions(results),
                "folds": tables.folds(results),
            },
        ),
        *_audit_sections(findings),
        _learning_section(results),
        Section(
            "Pretraining",
            "The loss should fall below chance while many codes stay in use. Thin lines are training batches.",
            {"codebook": tables.codebook(results)},
            {f"pretraining-{key}": plots.pretraining(pretraining, key, label) for key, label in lines.items()},
        ),
        Section(
            "Data",
            f"{tables.coverage(results)} Each reject is in data/rejects.csv.",
            {"data": tables.data(results), "people": tables.people(results)},
        ),
        _errors(experiment / "data", clips, people, final, settings),
        _methods(results["methods"]),
    ]
    # The picture shows the verdict that opens the page.
    picture = _fall_plot(tested or findings) or _fall_plot(findings)
    folder = experiment / "report"
    files = [write_text(folder / "verdict.svg", picture)] if picture else []
    for section in sections:
        files += [write_text(folder / f"{name}.svg", svg) for name, svg in section.plots.items()]
        for name, rows in section.tables.items():
            files += [
                write_text(folder / f"{name}.csv", csv_text(rows)),
                write_text(folder / f"{name}.tex", tables.latex(rows)),
            ]
    title = f"{results['recipe']} on {'a synthetic corpus' if results['synthetic'] else results['data']['corpus']}"
    return [
        *files,
        _write_page(
            experiment / "report.html",
            title,
            results["summary"],
            picture=picture,
            warnings=results["warnings"],
            sections=sections,
        ),
    ]
