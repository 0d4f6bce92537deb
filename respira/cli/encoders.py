"""`embed` and `export`."""

import logging
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import check_outputs
from respira.bundle.export import export_onnx
from respira.cli.printing import warn_of_file
from respira.inference.audio_loader import OK
from respira.inference.embedding import Embedded, embed_each
from respira.inference.embedding_files import SIGNATURE, WRITERS
from respira.inference.encoders import open_encoder
from respira.inference.inputs import WHOLE, requests_for
from respira.inference.pretrained import export_transformers, find_checkpoint
from respira.inference.settings import read_inference_settings
from respira.tasks.prediction import case_head, open_bundle

log = logging.getLogger("respira")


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
