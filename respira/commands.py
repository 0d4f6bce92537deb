"""What each command does and prints. Results go to stdout. A command returns 1 if it refused some files."""

import json
import logging
import math
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from audio_frontend.errors import Rejected, UserError
from manifests.tables import csv_text
from respira import api
from respira.settings_reader import read_limits

log = logging.getLogger("respira")


def _row(*cells: object) -> None:
    print(csv_text([cells]), end="", flush=True)


def _table(rows: Sequence[Sequence[str]]) -> None:
    from tabulate import tabulate

    print(tabulate(rows[1:], rows[0], disable_numparse=True), end="\n\n")


def _json(value: Any) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))


def run(args: Namespace) -> None:
    from respira.report import tables

    start, stop = args.stage
    if None not in (stop, args.stop_stage) and stop != args.stop_stage:
        raise UserError("--stage and --stop-stage name different last stages. Give one of them.")
    stop = next(stage for stage in (stop, args.stop_stage, 5) if stage is not None)
    results = api.run(
        config=args.config, data=args.data, exp=args.exp, stage=start, stop_stage=stop, overrides=args.settings
    )
    if results:
        print("Out of fold")
        _table(tables.systems(results, by_fold=True))
        if "test" in results:
            print("Test set")
            _table(tables.systems(results["test"]))
        print(*results["summary"], tables.coverage(results), *results["warnings"], sep="\n")


def sweep(args: Namespace) -> None:
    from respira.sweep import sweep

    config = args.config or ("default" if args.data else "demo")
    _table(
        sweep(
            config,
            args.data,
            args.exp or Path("exp", f"{Path(config).stem}-sweep"),
            args.vary,
            args.grid,
            args.settings,
        )
    )


def inspect(args: Namespace) -> None:
    from respira.inspection import describe, inspect

    found = inspect(args.path, args.settings)
    if args.json:
        _json(found)
    else:
        print(describe(found))


def predict(args: Namespace) -> int:
    model, refused = api.load(args.model, overrides=args.settings), False
    for number, found in enumerate(model._each(args.audio, args.sound, None)):
        if number == 0:
            _row("file", "sound", "score", "status")
        _row(found.file, found.sound, "" if found.score is None else f"{found.score:.6f}", found.status)
        if found.warning:
            log.warning(f"{found.file}: {found.warning}")
        refused = refused or found.score is None
    return int(refused)


def _labels(args: Namespace) -> dict[str, Any]:
    return {"label": args.label, "positive": args.positive, "negative": args.negative, "overrides": args.settings}


def score(args: Namespace) -> None:
    found = api.score(args.scores, args.table, **_labels(args))
    if args.json:
        _json(found)
    else:
        print(f"AUC {found['auc']:.6f}\nsensitivity at 95% specificity {found['sensitivity_at_95_specificity']:.6f}")
        print(f"{found['positive']} positive, {found['negative']} negative")


def audit(args: Namespace) -> None:
    from respira.report import tables

    options = {name: getattr(args, name) for name in ("source", "match", "subgroups", "prevalence", "against", "html")}
    found = api.audit(args.scores, args.table, **_labels(args), **options)
    if args.json:
        _json(found)
        return
    print(*found["summary"], "", sep="\n")
    for rows in (tables.shortcuts(found), tables.other_checks(found), tables.in_use(found), tables.subgroups(found)):
        if len(rows) > 1:
            _table(rows)
    for name, reason in found["left_out"].items():
        print(f"'{name}' is left out: {reason}")


def cough(args: Namespace) -> int:
    import soundfile

    from audio_frontend.cough_detector import cough_probability
    from audio_frontend.cough_segments import segment
    from audio_frontend.decode import read_audio
    from audio_frontend.files import atomic
    from respira.inputs import audio_files

    detecting, limits, files, refused = (
        args.action == "detect",
        read_limits(args.settings),
        audio_files(args.audio),
        False,
    )
    if not detecting and not 0 <= args.padding < math.inf:
        raise UserError(f"--padding is {args.padding}. Give seconds, 0 or more.")
    _row("file", *(("probability", "status") if detecting else ("start", "end")))
    stems = [path.stem for path in files]
    for number, path in enumerate(files):
        try:
            audio = read_audio(path, limits=limits, own_rate=not detecting)
        except Rejected as rejected:
            refused = True
            log.warning(f"{path}: {rejected}")
            if detecting:
                _row(str(path), "", rejected.reason)
            continue
        if detecting:
            _row(str(path), f"{cough_probability(audio.samples):.6f}", "ok")
            continue
        samples, stem = audio.at[audio.rate], path.stem if stems.count(path.stem) == 1 else f"{path.stem}.{number}"
        for piece, (start, stop) in enumerate(segment(samples, audio.rate, args.method, args.padding)):
            _row(str(path), f"{start / audio.rate:.5f}", f"{stop / audio.rate:.5f}")
            if args.write:
                with atomic(args.write / f"{stem}-{piece}.wav") as temporary:
                    soundfile.write(temporary, samples[start:stop], audio.rate, "FLOAT", format="WAV")
    return int(refused)


def export(args: Namespace) -> None:
    from respira.export import export_onnx

    read_limits(args.settings)
    print(*export_onnx(args.model, args.onnx), sep="\n")


def download(args: Namespace) -> None:
    from respira.download import download

    download(args.corpus, args.folder, read_limits(args.settings), mirror=args.mirror, list_only=args.list)
