"""`score` and `audit`."""

from argparse import Namespace
from typing import Any

from respira import api
from respira.cli.printing import print_findings, print_json

AUDIT_OPTIONS = ("source", "match", "subgroups", "prevalence", "against", "html", "ignore", "symptoms", "threshold")


def _labels(args: Namespace) -> dict[str, Any]:
    return {
        "label": args.label,
        "positive": args.positive,
        "negative": args.negative,
        "subject": args.subject,
        "score": args.score,
        "overrides": args.settings,
    }


def score(args: Namespace) -> None:
    found = api.score(args.scores, args.table, **_labels(args))
    if args.json:
        print_json(found)
    else:
        print(f"AUC {found['auc']:.6f}\nsensitivity at 95% specificity {found['sensitivity_at_95_specificity']:.6f}")
        print(f"{found['positive']} positive, {found['negative']} negative")


def audit(args: Namespace) -> None:
    options = {name: getattr(args, name) for name in AUDIT_OPTIONS}
    found = api.audit(args.scores, args.table, **_labels(args), **options)
    if args.json:
        print_json(found)
    else:
        print_findings(found)
