"""The plain sentences that open a report: the result, and the strongest other explanations."""

from collections.abc import Sequence
from typing import Any

from downstream.metrics import TOO_FEW

CONTROLS = {
    "background": "the background between the sounds",
    "trivia": "file trivia (rate, codec, length, level)",
}


def figure(value: Any, interval: Any = None, digits: int = 2, sign: str = "") -> str:
    """`0.84 (0.80 to 0.88)`. What is not a number stays as it is."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    form = f"{sign}.{digits}f"
    ends = f"{interval[0]:{form}} to {interval[1]:{form}}" if isinstance(interval, list) else interval
    return f"{value:{form}}" + (f" ({ends})" if ends else "")


def _joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def sentences(found: dict[str, Any], unit: str = "subjects") -> list[str]:
    counts = f"{found['positive']} positive and {found['negative']} negative {unit}"
    if found["auc"] == TOO_FEW:
        return [f"There are {counts}: too few for an AUC with an interval."]
    low, high = found["auc_interval"]
    said = [f"The AUC is {found['auc']:.2f} (95% interval {low:.2f} to {high:.2f}) on {counts}."]
    if low <= 0.5 <= high:
        said.append("That cannot be told from chance.")
    covariates, source = found["covariates"], found["source"]
    rivals = {f"'{name}'": covariates[name] for name in found["shortcuts"][:4]}
    rivals |= {CONTROLS[name]: control for name, control in found.get("controls", {}).items() if control["shortcut"]}
    if rivals:
        ranked = sorted(rivals, key=lambda name: -rivals[name]["alone"])
        listed = [f"{name} gives {rivals[name]['alone']:.2f}" for name in ranked]
        more = f" {len(found['shortcuts']) - 4} more columns do so too." if len(found["shortcuts"]) > 4 else ""
        said.append(f"Shortcuts predict the label by themselves: {_joined(listed)}.{more}")
        used = [name for name in ranked if rivals[name]["used"]]
        name = min(used, key=lambda name: rivals[name]["within"]) if used else ranked[0]
        left = figure(rivals[name]["within"], rivals[name]["within_interval"])
        rest = f"the AUC is {left}" if left != TOO_FEW else "there are too few of both classes to compare"
        said.append(f"The strongest other explanation is {name}: among {unit} alike in it, {rest}.")
    elif covariates or found.get("controls"):
        said.append("No shortcut was found among what was checked. What was not recorded cannot be checked.")
    else:
        said.append("No covariate was given, so no shortcut could be checked.")
    if source:
        within = figure(covariates[source]["within"], covariates[source]["within_interval"])
        said.append(f"The within-source AUC, over pairs with the same '{source}', is {within}.")
    shifts = found.get("shift", {})
    if held := {name: shift for name, shift in shifts.get("sources", {}).items() if shift["auc"] != TOO_FEW}:
        listed = [f"{figure(shift['auc'], shift['interval'])} on '{name}'" for name, shift in held.items()]
        said.append(f"Cross-source, trained without the source it is tested on, the AUC is {_joined(listed)}.")
    elif shifts.get("sources"):
        said.append(f"There are {TOO_FEW} cases for a cross-source figure.")
    if (later := shifts.get("later")) and later["auc"] != TOO_FEW:
        said.append(
            f"Trained on earlier dates and tested on later ones, it is {figure(later['auc'], later['interval'])}."
        )
    if restating := [f"'{name}'" for name, c in covariates.items() if c["restates_label"]]:
        verb = "restates" if len(restating) == 1 else "restate"
        said.append(
            f"{_joined(restating)} {verb} the label; unless that is by definition, it could explain everything."
        )
    return said
