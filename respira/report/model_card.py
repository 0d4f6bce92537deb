"""The model card that travels with a bundle."""

import re
from pathlib import Path
from typing import Any

from audio_frontend.files import write_text
from downstream.evaluation.audit.sentences import figure
from respira.bundle.format import CARD, NOT_A_DEVICE
from respira.recipe.settings import Recipe


def _text(value: str) -> str:
    """Users' words, inert in Markdown."""
    return re.sub(r"([\\`*\[\]<>|&!#])", r"\\\1", " ".join(value.split()))


def write_card(bundle: Path, recipe: Recipe, sounds: list[str], results: dict[str, Any]) -> Path:
    data, final, found = results["data"], results["final"], results["audit"]
    figures = {
        "Verdict": found["verdict"],
        "Adjusted AUC": figure(found["adjusted_auc"], found["adjusted_interval"]),
        "AUC": figure(final["auc"], final["auc_interval"]),
    }
    if "within_source_auc" in final:
        figures["Within-source AUC"] = figure(final["within_source_auc"], final["within_source_interval"])
    name = "sensitivity_at_95_specificity"
    figures["Sensitivity at 95% specificity"] = figure(found[name], found[f"{name}_interval"])
    if "test" in results:
        figures["AUC on the test set"] = figure(
            results["test"]["final"]["auc"], results["test"]["final"]["auc_interval"]
        )
    scale = "are not calibrated: read them as an order, not as probabilities"
    if recipe.ensemble.calibrate:
        share = found["positive"] / (found["positive"] + found["negative"])
        scale = f"are calibrated for the training data, where {share:.0%} are positive"
        if recipe.ensemble.prior == "even":
            scale = "are calibrated for data of which half is positive"
    classes = data.get("classes") or {side: data[side] for side in ("negative", "positive")}
    counts = ", ".join(f"{count} {name}" for name, count in classes.items())
    sections = {
        "Data": [
            f"Corpus: {data['corpus']}, {data['usable']} usable recordings of {', '.join(sounds)}.",
            f"Cases: {counts}, of {data['subjects']} subjects.",
            f"Label: {recipe.data.label or 'the one that the corpus gives'}"
            + (f"; positive is {', '.join(recipe.data.positive)}." if recipe.data.positive else "."),
            f"Recipe: {results['recipe']}, with the systems {', '.join(recipe.members)}.",
        ],
        "Figures, out of fold, with 95% intervals": [f"{name}: {value}" for name, value in figures.items()],
        "Shortcuts and other findings": results["summary"],
        "Limits": [
            *results["warnings"],
            f"Scores {scale}.",
            "The figures hold for people and microphones like those of the corpus. Elsewhere they may fall to chance.",
            "The audit sees only the covariates that were recorded.",
            "Weights can reveal something of the recordings that they were fitted on. Share them as the corpus allows.",
        ],
    }
    body = "".join(
        f"\n## {title}\n\n" + "".join(f"- {_text(line)}\n" for line in lines) for title, lines in sections.items()
    )
    return write_text(bundle / CARD, f"# Model card\n\n{NOT_A_DEVICE}\n{body}")
