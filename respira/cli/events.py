"""`events`."""

import logging
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from audio_frontend.errors import Rejected
from audio_frontend.events.event import CSV_COLUMNS
from audio_frontend.files import PICTURE_SIGNATURE, check_outputs
from respira.cli.printing import print_row, warn_of_file
from respira.inference.events import EventDetector
from respira.inference.label_folder import label_folder, output_stems
from respira.inference.settings import read_inference_settings
from respira.tasks.prediction import frame_head, open_bundle

log = logging.getLogger("respira")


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
                from respira.inference.event_picture import write_event_picture  # matplotlib is slow to import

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
