"""What trains one system on one split, for each target."""

from collections.abc import Callable
from pathlib import Path

from downstream.events.fitting import fit_and_tag
from downstream.system import fit_and_score
from downstream.targets import Target

Fit = Callable[..., list[Path]]
FITS: dict[str, Fit] = {"events": fit_and_tag}
"""For the targets that do not give a case one score. Each takes the arguments of `fit_and_score`."""


def fit_for(target: Target) -> Fit:
    return FITS.get(target.kind, fit_and_score)
