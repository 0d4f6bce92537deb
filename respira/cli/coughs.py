"""`cough count`, `cough detect` and `cough segment`."""

import io
import logging
import math
import re
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from audio_frontend.errors import Rejected, UserError
from audio_frontend.settings import Limits
from respira.cli.printing import print_row, warn_of_file
from respira.recipe.reader import read_limits

if TYPE_CHECKING:
    from audio_frontend.coughs.count import CoughCount

log = logging.getLogger("respira")
EVENTS_SIGNATURE = rb"file,start,end,label,score\n([^\n]*,\d+\.\d{3},\d+\.\d{3},cough,[01]\.\d{4}\n)*\Z"
PIECE_SIGNATURE = rb"RIFF.{,200}ISFT.{4}respira"


def cough(args: Namespace) -> int:
    from respira.inference.inputs import audio_files

    action = {"count": _count, "detect": _detect, "segment": _segment}[args.action]
    return int(action(args, audio_files(args.audio), read_limits(args.settings)) > 0)


def _count(args: Namespace, files: list[Path], limits: Limits) -> int:
    from audio_frontend.coughs.counter import LABEL, read_counter
    from audio_frontend.decoding.streaming import AudioStream
    from audio_frontend.events.event import CSV_COLUMNS
    from audio_frontend.files import PAGE_SIGNATURE, check_outputs, is_audio_name, write_text
    from manifests.tables import csv_text
    from respira.inference.label_folder import label_folder

    labels = label_folder(args.labels, files, args.label_format, [LABEL])
    taken = [*files, *(labels.paths.values() if labels else ())]
    for flag, output, signature in (("--events", args.events, EVENTS_SIGNATURE), ("--html", args.html, PAGE_SIGNATURE)):
        if output and is_audio_name(output.name):
            raise UserError(f"{flag} is {output}, which is the name of a recording. Give another.")
        check_outputs(flag, [output] if output else [], signature, taken)
        taken += [output] if output else []
    counts: list[tuple[str, CoughCount]] = []
    refusals: list[str] = []
    print_row("file", "hours", "coughs", "per_hour", "status", "gap_hours", "loud_hours")
    for path in files:
        stream = AudioStream(path, limits=limits)
        try:
            count = read_counter().count(stream)
        except Rejected as rejected:
            refusals.append(f"{path}: {rejected}")
            log.warning(refusals[-1])
            # A silent file has a length and no cough. It has no rate, since the microphone may have been off.
            known = (f"{stream.seconds / 3600:.6f}", 0) if rejected.reason == "silent" else ("", "")
            print_row(str(path), *known, "", rejected.reason, "", "")
            continue
        counts.append((str(path), count))
        warn_of_file(str(path), stream.warning)
        log.info(f"{path}: {count}")
        warn_of_file(str(path), count.left_out)
        rate = "" if count.per_hour is None else f"{count.per_hour:.2f}"
        left_out = (f"{hours:.6f}" for hours in (count.gap_hours, count.loud_hours))
        print_row(str(path), f"{count.hours:.6f}", len(count.coughs), rate, count.status, *left_out)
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
    return len(refusals) + sum(count.per_hour is None for _, count in counts) + (len(labels.kept) if labels else 0)


def _detect(args: Namespace, files: list[Path], limits: Limits) -> int:
    from audio_frontend.coughs.counter import read_counter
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
        print_row(str(path), f"{read_counter().probability(audio.samples):.6f}", "ok")
    return refused


def _segment(args: Namespace, files: list[Path], limits: Limits) -> int:
    import soundfile

    from audio_frontend.coughs.segments import segment
    from audio_frontend.decoding.reader import read_audio
    from audio_frontend.files import check_outputs, distinct_stems, write_bytes

    if not 0 <= args.padding < math.inf:
        raise UserError(f"--padding is {args.padding}. Give seconds, 0 or more.")
    refused, stems = 0, distinct_stems(map(str, files))
    if args.write:
        own = {stem.casefold() for stem in stems.values()}
        named = (re.fullmatch(r"(.*)-\d+\.wav", path.name, re.IGNORECASE) for path in args.write.glob("*"))
        earlier = [args.write / name[0] for name in named if name and name[1].casefold() in own]
        check_outputs(
            "--write", [*(args.write / f"{stem}-0.wav" for stem in stems.values()), *earlier], PIECE_SIGNATURE, files
        )
    print_row("file", "start", "end")
    for path in files:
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
        for piece, (start, stop) in enumerate(spans):
            print_row(str(path), f"{start / audio.rate:.5f}", f"{stop / audio.rate:.5f}")
            if args.write:
                # Python writes the file, because libsndfile does not say that the disk is full.
                with soundfile.SoundFile(content := io.BytesIO(), "w", audio.rate, 1, "FLOAT", format="WAV") as file:
                    file.software = "respira"
                    file.write(samples[start:stop])
                write_bytes(args.write / f"{stems[str(path)]}-{piece}.wav", content.getvalue())
    return refused
