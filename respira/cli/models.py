"""`predict`."""

import logging
import sys
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import distinct_stems, refuse_overwriting
from respira.cli.printing import above_bar, print_row, warn_of_file
from respira.inference.audio_loader import decode_again
from respira.inference.prediction import FUSION, Plan, Prediction, Predictor
from respira.inference.settings import read_inference_settings

log = logging.getLogger("respira")
Columns = dict[str, Callable[[Prediction], str]]


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.6f}"


def _seconds(value: float | None) -> str:
    return _number(value).rstrip("0").removesuffix(".")


def _probability_of(name: str) -> Callable[[Prediction], str]:
    return lambda row: _number((row.probabilities or {}).get(name))


def _columns(predictor: Predictor, plan: Plan) -> Columns:
    """The name of each column of the CSV, and how a row fills it."""
    bundle = predictor.bundle
    columns: Columns = {
        "file": lambda row: row.file,
        "sound": lambda row: row.sound,
        "score": lambda row: _number(row.score),
        "status": lambda row: row.status,
    }
    if plan.has_spans:
        columns["start"] = lambda row: _seconds(row.start)
        columns["end"] = lambda row: _seconds(row.end)
    if bundle.classes:
        columns["label"] = lambda row: row.label or ""
        columns |= {f"p_{name}": _probability_of(name) for name in bundle.classes}
    if bundle.decision.is_set:
        columns["decision"] = lambda row: row.decision or ""
    if bundle.clinical:
        columns["combined"] = lambda row: _number(row.combined)
    if bundle.spread:
        columns["low"] = lambda row: _number(row.low)
        columns["high"] = lambda row: _number(row.high)
    return columns


def predict(args: Namespace) -> int:
    predictor = Predictor(args.model, read_inference_settings(args.settings))
    plan = predictor.plan(args.audio, sound=args.sound, window=args.window, hop=args.hop)
    pictures = _picture_paths(args, predictor, plan) if args.picture else {}
    columns = _columns(predictor, plan)
    scored: set[str] = set()
    unscored: set[str] = set()
    pictured = defaultdict(list)
    with closing(predictor.rows(plan)) as rows:
        for number, row in enumerate(rows):
            with above_bar(sys.stdout):
                if number == 0:
                    print_row(*columns)
                print_row(*(cell(row) for cell in columns.values()))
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


def _picture_paths(args: Namespace, predictor: Predictor, plan: Plan) -> dict[str, Path]:
    """Where each recording's picture goes."""
    if not plan.has_spans:
        raise UserError("A picture shows scores over time. Add --window SECONDS or --window auto, or give spans.")
    stems = distinct_stems(request.name for request in plan.requests)
    paths = {name: args.picture / f"{stem}.png" for name, stem in stems.items()}
    recordings = {request.source for request in plan.requests if isinstance(request.source, Path)}
    refuse_overwriting(paths.values(), recordings, "--picture")
    args.picture.mkdir(parents=True, exist_ok=True)
    return paths


def _write_pictures(
    paths: Mapping[str, Path], predictor: Predictor, plan: Plan, rows: Mapping[str, list[Prediction]]
) -> None:
    from respira.inference.timeline import write_timeline

    requests = {request.name: request for request in plan.requests}
    for name, of_file in rows.items():
        audio = decode_again(requests[name], predictor.settings.limits)
        write_timeline(paths[name], audio, of_file, predictor.bundle.threshold)
