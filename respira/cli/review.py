"""The command `review`."""

import json
from argparse import Namespace

from audio_frontend.errors import UserError
from respira.inference.review import review as make_review
from respira.inference.settings import read_inference_settings


def review(args: Namespace) -> None:
    if not (args.html or args.json):
        raise UserError("Name the page to write with --html FILE, or ask for the figures alone with --json.")
    settings = read_inference_settings(["precision=auto", *args.settings])
    found = make_review(args.model, args.audio, args.html, args.cases, args.sound, settings)
    if args.json:
        print(json.dumps(found, indent=1))
