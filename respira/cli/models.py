"""`predict`."""

import logging
import sys
from argparse import Namespace
from collections import defaultdict
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from audio_frontend.errors import Rejected, UserError
from audio_frontend.files import PICTURE_SIGNATURE, check_outputs, distinct_stems
from respira.cli.printing import above_bar, print_row, warn_of_file
from respira.inference.audio_loader import decode
from respira.inference.prediction import FUSION, Plan, Prediction, Predictor
from respira.inference.settings import read_inference_settings
from respira.tasks.prediction import case_head, open_bundle

log = logging.getLogger("respira")


def _cell(row: Prediction, column: str) -> str:
    value = (row.probabilities or {}).get(column[2:]) if column.startswith("p_") else getattr(row, column)
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:.6f}".rstrip("0").removesuffix(".") if column in ("start", "end") else f"{value:.6f}"


def predict(args: Namespace) -> int:
    bundle, head = open_bundle(args.model)
    predictor = Predictor(bundle, case_head(bundle, head), read_inference_settings(args.settings))
    plan = predictor.plan(args.audio, sound=args.sound, window=args.window, hop=args.hop)
    pictures = _picture_paths(args, plan) if args.picture else {}
    columns = ["file", "sound", "score", "status", *["start", "end"] * plan.has_spans]
    columns += [name for name in predictor.head.columns if name != "combined" or predictor.clinical]
    warnings = set()
    scored: set[str] = set()
    unscored: set[str] = set()
    pictured = defaultdict(list)
    with closing(predictor.rows(plan)) as rows:
        for number, row in enumerate(rows):
            with above_bar(sys.stdout):
                if number == 0:
                    print_row(*columns)
                print_row(*(_cell(row, column) for column in columns))
            if (row.file, row.warning) not in warnings:
                warnings.add((row.file, row.warning))
                warn_of_file(row.file, row.warning)
            (unscored if row.score is None else scored).add(row.file)
            if pictures and row.sound != FUSION:
                pictured[row.file].append(row)
    if pictures:
        drawn = {name: of_file for name, of_file in pictured.items() if name in scored}
        _write_pictures(pictures, predictor, plan, drawn)
        log.info(f"pictures: {len(drawn)} in {args.picture}")
    # A pause in a recording gives silent windows, which is no refusal of the file.
    return int(bool(unscored - scored if plan.window else unscored))


def _picture_paths(args: Namespace, plan: Plan) -> dict[str, Path]:
    """Where each recording's picture goes."""
    if not plan.has_spans:
        raise UserError("A picture shows scores over time. Add --window SECONDS or --window auto, or give spans.")
    stems = distinct_stems(request.name for request in plan.requests)
    paths = {name: args.picture / f"{stem}.png" for name, stem in stems.items()}
    recordings = {request.source for request in plan.requests if isinstance(request.source, Path)}
    check_outputs("--picture", paths.values(), PICTURE_SIGNATURE, recordings)
    return paths


def _write_pictures(
    paths: Mapping[str, Path], predictor: Predictor, plan: Plan, rows: Mapping[str, list[Prediction]]
) -> None:
    from respira.inference.timeline import write_timeline

    requests = {request.name: request for request in plan.requests}
    for name, of_file in rows.items():
        try:
            audio = decode(requests[name], predictor.settings.limits)
        except Rejected as rejected:
            raise UserError(f"{name} can no longer be read ({rejected}). Leave it alone while respira runs.") from None
        write_timeline(paths[name], audio, of_file, predictor.head.threshold)
