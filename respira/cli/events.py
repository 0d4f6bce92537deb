"""`events`."""

import logging
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from audio_frontend.errors import Rejected
from audio_frontend.events.event import CSV_COLUMNS
from audio_frontend.files import refuse_overwriting
from manifests.corpora import table
from manifests.tables import TABLE_SUFFIXES
from respira.cli.printing import print_row, warn_of_file
from respira.inference.events import EventDetector
from respira.inference.inputs import audio_files
from respira.inference.label_folder import label_folder, output_stems
from respira.inference.settings import InferenceSettings, read_inference_settings

log = logging.getLogger("respira")


def _files(arguments: list[Path], settings: InferenceSettings) -> list[Path]:
    """A table stands for the files that it lists, each of them whole."""
    files = []
    for path in arguments:
        if path.suffix.lower() in TABLE_SUFFIXES and path.is_file():
            files += [Path(recording.path) for recording in table.read(path, settings.reading)]
        else:
            files += audio_files([path])
    return list(dict.fromkeys(files))


def events(args: Namespace) -> int:
    settings = read_inference_settings(args.settings)
    detector = EventDetector(args.model, settings)
    files = _files(args.audio, settings)
    labels = label_folder(args.labels, files, args.label_format, detector.finder.classes)
    pictures = {}
    if args.picture:
        pictures = {file: args.picture / f"{stem}.png" for file, stem in output_stems(files).items()}
        refuse_overwriting(pictures.values(), files, "--picture")
        args.picture.mkdir(parents=True, exist_ok=True)

    print_row(*CSV_COLUMNS)
    heard, found, seconds = 0, 0, 0.0
    with closing(detector.detect_all(files, with_spectrogram=bool(pictures))) as detections:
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
                from respira.inference.event_picture import write_event_picture  # matplotlib is slow to import

                write_event_picture(pictures[file], detection, detection.spectrogram, detector.finder)
            heard += 1
            found += len(detection.events)
            seconds += detection.seconds

    log.info(f"events: {found} in {heard} of {len(files)} recordings read, which last {seconds / 60:.1f} minutes")
    if pictures:
        log.info(f"pictures: {heard} in {args.picture}")
    if labels:
        labels.announce()
    return int(heard < len(files) or bool(labels and labels.kept))
