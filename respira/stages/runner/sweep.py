"""Run a recipe once for each value of some settings, sharing the work that they have in common."""

import logging
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.files import write_text
from downstream.evaluation.phrases import figure
from manifests.tables import csv_text
from respira.engine.keys import digest
from respira.experiment.migrate import current_marker
from respira.recipe.settings import read_recipe
from respira.stages.runner import run_recipe
from respira.tasks import task_of
from respira.tasks.task import Headline

log = logging.getLogger("respira")


def _header(headline: Headline) -> list[str]:
    figures = [f"{headline.name} (95%)", "within source", "unweighted accuracy", "coverage"]
    return ["setting", "on", *figures, "folder", "verdict", f"adjusted {headline.audited_by} (95%)"]


def _row(setting: str, results: dict[str, Any], headline: Headline, folder: Path) -> list[str]:
    """Development figures only: a variant that is chosen on the test set leaves no test set."""
    final, findings = results[headline.section], results.get("audit", {})
    return [
        setting,
        "dev",
        figure(final[headline.key], final.get(f"{headline.key}_interval")),
        figure(final.get("within_source_auc")),
        figure(final.get("unweighted_accuracy")),
        figure(results["data"]["coverage"]["dev"]),
        folder.name,
        findings.get("verdict", ""),
        figure(findings.get("adjusted_auc"), findings.get("adjusted_interval")),
    ]


def split_values(text: str) -> tuple[str, ...]:
    """Split at the commas that lie outside brackets, braces and quotes."""
    values, depth = [""], 0
    for token in re.findall(r"""(?<![^\s,:\[{])(?:"[^"]*"|'[^']*')|.""", text, re.DOTALL):
        if token == "," and depth == 0:
            values.append("")
            continue
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        values[-1] += token
    return tuple(values)


def sweep(
    config: str, data: Sequence[Path], folder: Path, vary: Sequence[str], grid: bool, overrides: Sequence[str]
) -> list[list[str]]:
    """Without `vary`, the recipe's `sweep` section is used. Settings change one at a time, or in a `grid`."""
    axes = {key: split_values(values) for key, _, values in (text.partition("=") for text in vary)}
    axes = axes or read_recipe(config, overrides).sweep
    if not axes:
        raise UserError("Nothing to sweep. Name a setting and its values: --vary clean.segmenter=null,adaptive")
    options = [[f"{key}={value}" for value in values] for key, values in axes.items()]
    changes = [list(each) for each in product(*options)] if grid else [[], *([one] for axis in options for one in axis)]
    # Every variant is read first, so that a mistake in the last one does not wait for all the others.
    recipes = [read_recipe(config, [*overrides, *change]) for change in changes]
    headline = task_of(recipes[0].data).headline
    rows, cache_dirs = [_header(headline)], sorted(path.parent for path in folder.absolute().glob("*/run.json"))
    markers = {path: current_marker(path) for path in cache_dirs}
    earlier = {tuple(x.overrides): path for path, x in markers.items() if x and x.recipe_name == Path(config).stem}
    for change, recipe in zip(changes, recipes, strict=True):
        setting = " ".join(change) or "(the recipe)"
        own = earlier.get(tuple(dict.fromkeys([*overrides, *change]))) or folder.absolute() / digest(recipe)[:8]
        log.info(f"sweep: {setting}")
        try:
            results = run_recipe(config, data, own, 0, 5, [*overrides, *change], [x for x in cache_dirs if x != own])
        except UserError as error:
            if len(rows) == 1:
                raise
            log.warning(str(error))
            rows.append([setting, "failed", "", "", "", "", own.name, "", ""])
            continue
        assert results is not None
        cache_dirs.append(own)
        rows.append(_row(setting, results, headline, own))
    write_text(folder / "sweep.csv", csv_text(rows))
    return rows
