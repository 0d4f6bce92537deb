"""`score`, `audit` and `validate`."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from respira import api
from respira.cli.printing import print_findings, print_json

SCORE_LINES = (
    "AUC {auc}",
    "sensitivity at 95% specificity {sensitivity_at_95_specificity}",
    "{positive} positive, {negative} negative",
    "mean absolute error {mae}",
    "that of the labels' median {baseline_mae}",
    "R2 {r2}",
    "correlation {correlation}",
    "cases {cases}",
)
"""Each is printed if the result has its fields."""


def _print_scores(fields: dict[str, Any]) -> None:
    shown = {name: f"{value:.6f}" if isinstance(value, float) else value for name, value in fields.items()}
    for line in SCORE_LINES:
        with suppress(KeyError):
            print(line.format_map(shown))


def _run(function: Callable[..., Any], first: Any, args: Namespace, show: Callable[[Any], None]) -> None:
    """The flags have the names of the function's keywords."""
    options = {name: getattr(args, name) for name in inspect.getfullargspec(function).kwonlyargs if name != "overrides"}
    (print_json if args.json else show)(function(first, args.table, overrides=args.settings, **options))


def score(args: Namespace) -> None:
    _run(api.score, args.scores, args, _print_scores)


def audit(args: Namespace) -> None:
    _run(api.audit, args.scores, args, print_findings)


def validate(args: Namespace) -> None:
    _run(api.validate, args.model, args, print_findings)
