"""The commands that use a model: `predict`, `events`, `embed` and `export`."""

import logging
import sys
from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path

from audio_frontend.errors import Rejected, UserError
from audio_frontend.events.event import CSV_COLUMNS
from audio_frontend.files import PICTURE_SIGNATURE, check_outputs, distinct_stems
from respira.bundle.export import export_onnx
from respira.cli.printing import above_bar, print_row, warn_of_file
from respira.inference.audio_loader import OK, decode
from respira.inference.embedding import SIGNATURE, WRITERS, Embedded, embed_each
from respira.inference.encoders import export_transformers, find_checkpoint, open_encoder
from respira.inference.events import EventDetector
from respira.inference.inputs import WHOLE, requests_for
from respira.inference.label_folder import label_folder, output_stems
from respira.inference.prediction import FUSION, Plan, Prediction, Predictor
from respira.inference.settings import read_inference_settings
from respira.tasks.prediction import case_head, frame_head, open_bundle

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


def events(args: Namespace) -> int:
    bundle, head = open_bundle(args.model)
    detector = EventDetector(bundle, frame_head(bundle, head), read_inference_settings(args.settings))
    requests = detector.requests(args.audio)
    files = [Path(request.name) for request in requests]
    labels = label_folder(args.labels, files, args.label_format, detector.postprocessor.classes)
    pictures = {}
    if args.picture:
        pictures = {file: args.picture / f"{stem}.png" for file, stem in output_stems(files).items()}
        check_outputs("--picture", pictures.values(), PICTURE_SIGNATURE, files)

    print_row(*CSV_COLUMNS)
    heard, found, seconds = 0, 0, 0.0
    detections = detector.detect_all(requests, detector.settings.allowed, with_spectrogram=bool(pictures))
    with closing(detections):
        for file, detection in zip(files, detections, strict=True):
            if isinstance(detection, Rejected):
                log.warning(f"{file}: {detection}")
                continue
            warn_of_file(str(file), detection.warning)
            for event in detection.events:
                print_row(*event.cells(str(file)))
            if labels:
                labels.write(file, detection.events, detection.seconds)
            if detection.spectrogram:
                from respira.inference.timeline import write_event_picture  # matplotlib is slow to import

                write_event_picture(pictures[file], detection, detection.spectrogram, detector.postprocessor)
            heard += 1
            found += len(detection.events)
            seconds += detection.seconds

    log.info(f"events: {found} in {heard} of {len(files)} recordings read, which last {seconds / 60:.1f} minutes")
    if pictures:
        log.info(f"pictures: {heard} in {args.picture}")
    if labels:
        labels.announce()
    return int(heard < len(files) or bool(labels and labels.kept))


def embed(args: Namespace) -> int:
    write = WRITERS.get(args.out.suffix.lower())
    if write is None:
        raise UserError(f"--out is {args.out}. Give a file that ends in {' or '.join(WRITERS)}.")
    settings = read_inference_settings(args.settings)
    encoder = open_encoder(args.model, args.features, args.layers)
    requests = requests_for(args.audio, settings.reading, encoder.sounds, sound=args.sound)
    inputs = [*args.audio, *(request.source for request in requests if isinstance(request.source, Path))]
    check_outputs("--out", [args.out], SIGNATURE, inputs)
    statuses: Counter[str] = Counter()

    def rows() -> Iterator[Embedded]:
        for row in embed_each(encoder, requests, settings, frames=args.frames):
            statuses[row.status] += 1
            refusal = None if row.status == OK else row.status
            warn_of_file(row.file, ": ".join(filter(None, [refusal, row.warning])))
            yield row

    write(args.out, rows(), has_spans=any(request.span != WHOLE for request in requests), has_frames=args.frames)
    log.info(f"{statuses[OK]} of {statuses.total()} recordings are in {args.out}")
    return int(statuses[OK] < statuses.total())


def export(args: Namespace) -> None:
    settings = read_inference_settings(args.settings)
    if not (args.onnx or args.transformers):
        raise UserError("Say what to write: --onnx DIR for the whole model, or --transformers DIR for its encoders.")
    if args.onnx and find_checkpoint(args.model):
        raise UserError(f"{args.model} is an encoder, and gives no score. Export it with --transformers DIR.")
    if args.transformers:
        print(*export_transformers(args.model, args.transformers), sep="\n")
    if args.onnx:
        bundle, head = open_bundle(args.model)
        print(*export_onnx(bundle, case_head(bundle, head), args.onnx, settings.allowed), sep="\n")
