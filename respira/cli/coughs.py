"""`cough detect` and `cough segment`."""

import logging
import math
from argparse import Namespace

from audio_frontend.errors import Rejected, UserError
from respira.cli.printing import print_row
from respira.recipe.reader import read_limits

log = logging.getLogger("respira")


def cough(args: Namespace) -> int:
    import soundfile

    from audio_frontend.coughs.detector import cough_probability
    from audio_frontend.coughs.segments import segment
    from audio_frontend.decoding.reader import read_audio
    from audio_frontend.files import atomic
    from respira.inference.inputs import audio_files

    detecting, limits, files, refused = (
        args.action == "detect",
        read_limits(args.settings),
        audio_files(args.audio),
        False,
    )
    if not detecting and not 0 <= args.padding < math.inf:
        raise UserError(f"--padding is {args.padding}. Give seconds, 0 or more.")
    print_row("file", *(("probability", "status") if detecting else ("start", "end")))
    stems = [path.stem for path in files]
    for number, path in enumerate(files):
        try:
            audio = read_audio(path, limits=limits, own_rate=not detecting)
        except Rejected as rejected:
            refused = True
            log.warning(f"{path}: {rejected}")
            if detecting:
                print_row(str(path), "", rejected.reason)
            continue
        if detecting:
            print_row(str(path), f"{cough_probability(audio.samples):.6f}", "ok")
            continue
        samples, stem = audio.at[audio.rate], path.stem if stems.count(path.stem) == 1 else f"{path.stem}.{number}"
        for piece, (start, stop) in enumerate(segment(samples, audio.rate, args.method, args.padding)):
            print_row(str(path), f"{start / audio.rate:.5f}", f"{stop / audio.rate:.5f}")
            if args.write:
                with atomic(args.write / f"{stem}-{piece}.wav") as temporary:
                    soundfile.write(temporary, samples[start:stop], audio.rate, "FLOAT", format="WAV")
    return int(refused)
