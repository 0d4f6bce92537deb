"""`score` and `audit`."""

from argparse import Namespace
from typing import Any

from respira import api
from respira.cli.printing import print_json, print_table

AUDIT_OPTIONS = ("source", "match", "subgroups", "prevalence", "against", "html", "ignore", "symptoms")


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
    from downstream.evaluation.judging import summary
    from respira.report import audit_tables

    options = {name: getattr(args, name) for name in AUDIT_OPTIONS}
    if args.json:
        print_json(api.audit(args.scores, args.table, **_labels(args), **options))
        return
    found = api._audit(args.scores, args.table, **_labels(args), **options)
    print(*summary(found), "", sep="\n")
    for table in (
        audit_tables.fall,
        audit_tables.shortcuts,
        audit_tables.other_checks,
        audit_tables.in_use,
        audit_tables.subgroups,
    ):
        if len(rows := table(found)) > 1:
            print_table(rows)
    for name, reason in found.left_out.items():
        print(f"'{name}' is left out: {reason}")
