"""Results go to stdout, in one of three forms."""

import json
import logging
import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from manifests.tables import csv_text


def above_bar(stream: Any) -> AbstractContextManager[Any]:
    """On a terminal, a line must not run into the progress bar."""
    from tqdm import tqdm

    return tqdm.external_write_mode() if stream.isatty() else nullcontext()


def warn_of_file(file: str, warning: str | None) -> None:
    if warning:
        with above_bar(sys.stderr):
            logging.getLogger("respira").warning(f"{file}: {warning}")


def print_row(*cells: object) -> None:
    print(csv_text([cells]), end="", flush=True)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    from tabulate import tabulate

    print(tabulate(rows[1:], rows[0], disable_numparse=True), end="\n\n")


def _print_opening(fields: Mapping[str, Any]) -> None:
    opening = fields["opening"]
    print(*opening["sentences"], "", sep="\n")
    if opening["table"]:
        print(opening["caption"])
        print_table(opening["table"])
    if opening["figures"]:
        width = max(map(len, opening["figures"]))
        print(*(f"{name:{width}}  {figure}" for name, figure in opening["figures"].items()), "", sep="\n")


def _print_details(fields: Mapping[str, Any]) -> None:
    for caption, rows in fields["tables"].items():
        print(caption)
        print_table(rows)
    if others := [finding for finding in fields["summary"][1:] if finding not in fields["opening"]["sentences"]]:
        print("Further findings", *(f"- {finding}" for finding in others), "", sep="\n")


def print_findings(fields: Mapping[str, Any]) -> None:
    """A report's JSON for a reader, the verdict first."""
    _print_opening(fields)
    _print_details(fields)
    for warning in fields["warnings"]:
        print(f"Warning: {warning}")


def print_run(fields: Mapping[str, Any]) -> None:
    """A run's results end with their opening, which stays in view after the long log."""
    _print_details(fields)
    print(fields["coverage"], "", fields["opening"]["title"], sep="\n")
    _print_opening(fields)
    for warning in fields["warnings"]:
        print(f"Warning: {warning}")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))
