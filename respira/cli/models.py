"""`predict`."""

import logging
import sys
from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from audio_frontend.errors import UserError
from respira import api
from respira.cli.printing import above_bar, print_row, warn_of_file
from respira.inference.audio_loader import recording_of
from respira.inference.inputs import WHOLE, Request
from respira.inference.prediction import FUSION, Model, Prediction

log = logging.getLogger("respira")


def _probability(value: float | None) -> str:
    return "" if value is None else f"{value:.6f}"


def _seconds(value: float | None) -> str:
    return "" if value is None else f"{value:.6f}".rstrip("0").removesuffix(".")


def _cells(row: Prediction, has_spans: bool, classes: Sequence[str]) -> list[str]:
    cells = [row.file, row.sound, _probability(row.score), row.status]
    if has_spans:
        cells += [_seconds(row.start), _seconds(row.end)]
    if classes:
        cells += [row.label or "", *(_probability((row.probabilities or {}).get(name)) for name in classes)]
    return cells


def predict(args: Namespace) -> int:
    model = api.load(args.model, overrides=args.settings)
    sliding = model._sliding(args.window, args.hop)
    requests = model._requests(args.audio, args.sound, None, sliding)
    has_spans = sliding is not None or any(request.span != WHOLE for request in requests)
    if args.picture and not has_spans:
        raise UserError("A picture shows scores over time. Add --window SECONDS or --window auto, or give spans.")
    if args.picture:
        args.picture.mkdir(parents=True, exist_ok=True)
    header = ["file", "sound", "score", "status"]
    header += ["start", "end"] if has_spans else []
    header += ["label", *(f"p_{name}" for name in model.classes)] if model.classes else []
    scored: set[str] = set()
    unscored: set[str] = set()
    pictured = defaultdict(list)
    with closing(model._each(requests, sliding)) as rows:
        for number, row in enumerate(rows):
            with above_bar(sys.stdout):
                if number == 0:
                    print_row(*header)
                print_row(*_cells(row, has_spans, model.classes))
            warn_of_file(row.file, row.warning)
            (unscored if row.score is None else scored).add(row.file)
            if args.picture and row.sound != FUSION:
                pictured[row.file].append(row)
    if args.picture:
        _write_pictures(args.picture, model, requests, {name: pictured[name] for name in pictured if name in scored})
    # A pause in a recording gives silent windows, which is no refusal of the file.
    return int(bool(unscored - scored if sliding else unscored))


def _write_pictures(folder: Path, model: Model, requests: list[Request], rows: dict[str, list[Prediction]]) -> None:
    from respira.inference.timeline import write_timeline

    by_name = {request.name: request for request in requests}
    stems = Counter(Path(name).stem.casefold() for name in rows)
    for number, name in enumerate(rows):
        stem = Path(name).stem
        path = folder / (f"{stem}.png" if stems[stem.casefold()] == 1 else f"{stem}.{number}.png")
        write_timeline(path, recording_of(by_name[name], model._settings.limits), rows[name], model.threshold)
    log.info(f"pictures: {len(rows)} in {folder}")
