"""`score`, `audit` and `validate`."""

from argparse import Namespace
from typing import Any

from respira import api
from respira.cli.printing import print_findings, print_json

REPORT_OPTIONS = ("source", "match", "subgroups", "prevalence", "html", "ignore", "symptoms", "tolerance")


def _labels(args: Namespace) -> dict[str, Any]:
    return {
        "label": args.label,
        "positive": args.positive,
        "negative": args.negative,
        "subject": args.subject,
        "overrides": args.settings,
    }


def score(args: Namespace) -> None:
    found = api.score(args.scores, args.table, score=args.score, **_labels(args))
    if args.json:
        print_json(found)
    elif "mae" in found:
        names = {"mae": "mean absolute error", "baseline_mae": "that of the labels' median", "r2": "R2"}
        for field, name in (names | {"correlation": "correlation", "cases": "cases"}).items():
            print(name, f"{found[field]:.6f}" if isinstance(found[field], float) else found[field])
    else:
        print(f"AUC {found['auc']:.6f}\nsensitivity at 95% specificity {found['sensitivity_at_95_specificity']:.6f}")
        print(f"{found['positive']} positive, {found['negative']} negative")


def audit(args: Namespace) -> None:
    options = {name: getattr(args, name) for name in (*REPORT_OPTIONS, "score", "against", "threshold")}
    _print(api.audit(args.scores, args.table, **_labels(args), **options), args)


def validate(args: Namespace) -> None:
    options = {name: getattr(args, name) for name in (*REPORT_OPTIONS, "sound", "errors", "own_ids")}
    _print(api.validate(args.model, args.table, **_labels(args), **options), args)


def _print(found: dict[str, Any], args: Namespace) -> None:
    if args.json:
        print_json(found)
    else:
        print_findings(found)
