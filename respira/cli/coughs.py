"""`cough count`, `cough detect` and `cough segment`."""

import io
import logging
import math
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from audio_frontend.errors import Rejected, UserError
from audio_frontend.settings import Limits
from respira.cli.printing import print_row, warn_of_file
from respira.recipe.reader import read_limits

if TYPE_CHECKING:
    from audio_frontend.coughs.counter import CoughCount

log = logging.getLogger("respira")


def cough(args: Namespace) -> int:
    from respira.inference.inputs import audio_files

    action = {"count": _count, "detect": _detect, "segment": _segment}[args.action]
    refused = action(args, audio_files(args.audio), read_limits(args.settings))
    return int(refused > 0)


def _count(args: Namespace, files: list[Path], limits: Limits) -> int:
    from audio_frontend.coughs.counter import LABEL, read_counter
    from audio_frontend.decoding.streaming import AudioStream
    from audio_frontend.events.event import CSV_COLUMNS
    from audio_frontend.files import write_text
    from manifests.tables import csv_text
    from respira.inference.label_folder import label_folder

    _check_outputs({"--events": args.events, "--html": args.html}, files)
    labels = label_folder(args.labels, files, args.label_format, [LABEL])
    counts: list[tuple[str, CoughCount]] = []
    refusals: list[str] = []
    print_row("file", "hours", "coughs", "per_hour", "status")
    for path in files:
        stream = AudioStream(path, limits=limits)
        try:
            count = read_counter().count(stream)
        except Rejected as rejected:
            refusals.append(f"{path}: {rejected}")
            log.warning(refusals[-1])
            # A silent file has a length and no cough. It has no rate, since the microphone may have been off.
            known = (f"{stream.seconds / 3600:.6f}", 0) if rejected.reason == "silent" else ("", "")
            print_row(str(path), *known, "", rejected.reason)
            continue
        counts.append((str(path), count))
        warn_of_file(str(path), stream.warning)
        log.info(f"{path}: {count}")
        print_row(str(path), f"{count.hours:.6f}", len(count.coughs), f"{count.per_hour:.2f}", "ok")
        if labels:
            labels.write(path, count.coughs, count.seconds)
    if args.events:
        rows = [event.cells(name) for name, count in counts for event in count.coughs]
        write_text(args.events, csv_text([CSV_COLUMNS, *rows]))
    if args.html:
        from respira.report.coughs import write_counts

        write_counts(args.html, counts, refusals)
    if labels:
        labels.announce()
    return len(refusals) + (len(labels.kept) if labels else 0)


def _check_outputs(outputs: dict[str, Path | None], files: list[Path]) -> None:
    """Before hours of audio are read."""
    from audio_frontend.files import atomic, is_audio_name

    taken = {path.resolve() for path in files}
    for flag, path in outputs.items():
        if path is None:
            continue
        if path.is_dir() or is_audio_name(path.name) or path.resolve() in taken:
            raise UserError(f"{flag} is {path}, which is a folder, a recording or another output. Give a new name.")
        taken.add(path.resolve())
        trial = path.with_name(f".{path.name}.trial")
        with atomic(trial) as temporary:
            temporary.touch()
        trial.unlink()


def _detect(args: Namespace, files: list[Path], limits: Limits) -> int:
    from audio_frontend.coughs.detector import cough_probability
    from audio_frontend.decoding.reader import read_audio

    refused = 0
    print_row("file", "probability", "status")
    for path in files:
        try:
            audio = read_audio(path, limits=limits)
        except Rejected as rejected:
            refused += 1
            log.warning(f"{path}: {rejected}")
            print_row(str(path), "", rejected.reason)
            continue
        print_row(str(path), f"{cough_probability(audio.samples):.6f}", "ok")
    return refused


def _segment(args: Namespace, files: list[Path], limits: Limits) -> int:
    import soundfile

    from audio_frontend.coughs.segments import segment
    from audio_frontend.decoding.reader import read_audio
    from audio_frontend.files import write_bytes

    if not 0 <= args.padding < math.inf:
        raise UserError(f"--padding is {args.padding}. Give seconds, 0 or more.")
    refused, stems = 0, [path.stem for path in files]
    print_row("file", "start", "end")
    for number, path in enumerate(files):
        try:
            audio = read_audio(path, limits=limits, own_rate=True)
            samples = audio.at[audio.rate]
            spans = segment(samples, audio.rate, args.method, args.padding)
        except Rejected as rejected:
            refused += 1
            log.warning(f"{path}: {rejected}")
            continue
        except MemoryError:
            raise UserError(
                f"There is not enough memory to segment {path}, which is held whole. "
                "Cut it into parts, or use respira cough count, which reads it block by block."
            ) from None
        stem = path.stem if stems.count(path.stem) == 1 else f"{path.stem}.{number}"
        for piece, (start, stop) in enumerate(spans):
            print_row(str(path), f"{start / audio.rate:.5f}", f"{stop / audio.rate:.5f}")
            if args.write:
                # Python writes the file, because libsndfile does not say that the disk is full.
                soundfile.write(content := io.BytesIO(), samples[start:stop], audio.rate, "FLOAT", format="WAV")
                write_bytes(args.write / f"{stem}-{piece}.wav", content.getvalue())
    return refused
