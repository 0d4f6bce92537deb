"""Results as rows of text, the header first. The terminal, the page, CSV and LaTeX all show these."""

import re
from collections.abc import Iterator
from typing import Any

from downstream.evaluation.audit.sentences import figure
from respira.report.section import Rows

LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
}


def _lines(results: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    sounds = list(results["systems"]["ensemble"])
    for name, by_sound in results["systems"].items():
        if name != "ensemble" or len(sounds) > 1:
            yield from ((name, sound, found) for sound, found in by_sound.items())
    yield "final", "fusion" if len(sounds) > 1 else sounds[0], results["final"]


def systems(results: dict[str, Any], *, by_fold: bool = False) -> Rows:
    within = "within_source_auc" in results["final"]
    rows = [
        ["system", "sound", "AUC (95%)", *["within source (95%)"] * within, "sens. at 95% spec.", "unweighted acc."]
    ]
    has_folds = "mean_fold_auc" in results["final"]
    rows[0] += ["mean of folds"] * has_folds + ["AUC by fold"] * by_fold
    for name, sound, found in _lines(results):
        row = [name, sound, figure(found["auc"], found["auc_interval"], 3)]
        row += [figure(found["within_source_auc"], found["within_source_interval"], 3)] if within else []
        row += [figure(found[key], digits=3) for key in ("sensitivity_at_95_specificity", "unweighted_accuracy")]
        row += [figure(found["mean_fold_auc"], digits=3)] if has_folds else []
        rows.append(row + ([" ".join(figure(fold["auc"]) for fold in found["folds"].values())] if by_fold else []))
    return rows


def decisions(results: dict[str, Any]) -> Rows:
    keys = ["accuracy", "sensitivity", "specificity", "precision", "f1", "macro_precision", "macro_recall", "macro_f1"]
    rows = [[name, sound, *(figure(found[key], digits=3) for key in keys)] for name, sound, found in _lines(results)]
    return [["system", "sound", *(key.replace("_", " ").replace("f1", "F1") for key in keys)], *rows]


def folds(results: dict[str, Any]) -> Rows:
    names = list(results["final"]["folds"])
    rows = [[n, s, *(figure(f["folds"].get(k, {}).get("auc"), digits=3) for k in names)] for n, s, f in _lines(results)]
    return [["system", "sound", *(f"fold {name}" for name in names)], *rows]


def difference(found: dict[str, Any]) -> str:
    return figure(found["difference"], found["interval"], 3, "+")


def comparisons(results: dict[str, Any]) -> Rows:
    within = any(found["within_source"] for found in results["comparisons"])
    rows = [
        [c["first"], c["second"], difference(c), figure(c["p"], digits=3).replace("0.000", "<0.001")]
        for c in results["comparisons"]
    ]
    return [["first", "second", f"difference in {'within-source ' * within}AUC (95%)", "p"], *rows]


def data(results: dict[str, Any]) -> Rows:
    found = results["data"]
    counts = {"recordings": found["recordings"], "usable": found["usable"]}
    counts |= {f"rejected: {reason}": number for reason, number in found["rejected"].items()}
    unit = "subjects" if found.get("cases", found["subjects"]) == found["subjects"] else "cases"
    counts |= {f"{side} {unit}": found[side] for side in ("positive", "negative")}
    counts |= {"test subjects": found["test_subjects"], "seconds after cleaning": round(found["clean_seconds"])}
    return [[found["corpus"], "count"], *([name, str(number)] for name, number in counts.items())]


def people(results: dict[str, Any]) -> Rows:
    """A person with cases of several classes counts in each. A stage 0 of the first release did not count these."""
    found = results["data"]
    keys = "subjects_by_class", "classes", "rejected_by_class"
    rows = [[name, *(str(found[key][name]) for key in keys)] for name in found.get("subjects_by_class", {})]
    return [["class", "people", "cases", "rejected recordings"], *rows]


def classes(results: dict[str, Any]) -> Rows:
    if not (found := results.get("classes")):
        return []
    rows = [
        [name, str(own["cases"]), figure(own["auc"], own["auc_interval"], 3), figure(own["recall"], digits=3)]
        for name, own in found["by_class"].items()
    ]
    means = [figure(found[key], digits=3) for key in ("mean_auc", "mean_recall")]
    return [["class", "cases", "AUC against the rest (95%)", "recall"], *rows, ["(mean)", "", *means]]


def confusion(results: dict[str, Any]) -> Rows:
    if not (found := results.get("classes")):
        return []
    names = list(found["by_class"])
    rows = [[name, *map(str, counts)] for name, counts in zip(names, found["confusion"], strict=True)]
    return [["true class, called", *names], *rows]


def learning(results: dict[str, Any]) -> Rows:
    rows = [
        [
            str(point["people"]),
            figure(point["continued"], digits=3),
            figure(point["untouched"], digits=3),
            difference(point),
        ]
        for point in results.get("learning", {}).get("points", [])
    ]
    return [["labelled people", "continued", "untouched", "difference in AUC (95%)"], *rows]


def codebook(results: dict[str, Any]) -> Rows:
    rows = [[sound, str(use["used"]), f"{use['perplexity']:.0f}"] for sound, use in results["codebook_use"].items()]
    return [["sound", "codes used", "perplexity"], *rows]


def coverage(results: dict[str, Any]) -> str:
    names = {"dev": "labelled development", "test": "test"}
    shares = [f"{share:.0%} of the {names[split]} recordings" for split, share in results["data"]["coverage"].items()]
    return f"Coverage: the figures rest on {' and '.join(shares)}."


def latex(rows: Rows) -> str:
    def cell(text: str) -> str:
        return "{" + re.sub(r"[\\~^<>|&%$#_{}]", lambda m: LATEX.get(m[0], "\\" + m[0]), " ".join(text.split())) + "}"

    head, *body = (" & ".join(map(cell, row)) + r" \\" for row in rows)
    lines = [
        rf"\begin{{tabular}}{{{'l' * len(rows[0])}}}",
        r"\hline",
        head,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
