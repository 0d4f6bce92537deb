"""The command line's arguments. Nothing heavy is imported here, so that help is instant."""

import argparse
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from respira.engine.version import VERSION
from respira.recipe.resources import recipe_names

SETTING = re.compile(r"[A-Za-z][\w.-]*=.*", re.DOTALL)
SWITCHES = ("--json", "--grid", "--list", "--frames", "--own-ids")


def _stages(text: str) -> tuple[int, int | None]:
    if not (match := re.fullmatch(r"([0-5])(?:\.\.([0-5]))?", text)):
        raise argparse.ArgumentTypeError(f"'{text}' is no stage. Give one from 0 to 5, or a range such as 2..4")
    return int(match[1]), int(match[2]) if match[2] else None


def _window(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is no length. Give seconds, such as 1.5, or auto") from None


def _names(text: str) -> list[str]:
    return text.split(",")


def _numbers(text: str) -> list[int]:
    try:
        return [int(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is no list of whole numbers, such as 0,1,2") from None


def _recipe_arguments(command: argparse.ArgumentParser) -> None:
    recipes = ", ".join(recipe_names())
    command.add_argument("--config", metavar="NAME|FILE", help=f"{recipes}, or a YAML file")
    command.add_argument(
        "--data", type=Path, action="append", default=[], metavar="PATH", help="a corpus or a table; repeatable"
    )
    command.add_argument("--exp", type=Path, metavar="DIR", help="the experiment folder (default: exp/<recipe>)")


def _score_arguments(command: argparse.ArgumentParser, table: str) -> None:
    command.add_argument("scores", type=Path, metavar="SCORES", help="lines of '<id> <score>'")
    command.add_argument("table", type=Path, metavar=table)
    command.add_argument("--score", metavar="COLUMN", help="the score's column in SCORES")
    _label_arguments(command)


def _label_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("--label", metavar="COLUMN", help="the label's column")
    for side in ("positive", "negative"):
        command.add_argument(f"--{side}", type=_names, default=[], metavar="VALUES", help=f"the {side} labels")
    command.add_argument("--subject", metavar="COLUMN", help="the column that says which rows are one person")
    command.add_argument("--ignore", type=_names, default=[], metavar="COLUMNS", help="they follow from the label")
    command.add_argument("--symptoms", type=_names, default=[], metavar="COLUMNS", help="the disease may cause them")
    command.add_argument("--json", action="store_true")


def _audit_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("--html", type=Path, metavar="FILE", help="write the report there")
    command.add_argument(
        "--source", metavar="COLUMN", help="where recordings came from (default: source, site or corpus)"
    )
    command.add_argument("--match", type=_names, default=[], metavar="COLUMNS", help="match the classes on these")
    command.add_argument("--subgroups", type=_names, default=[], metavar="COLUMNS", help="give results for each value")
    command.add_argument("--prevalence", type=float, metavar="FRACTION", help="for the predictive values")
    command.add_argument("--tolerance", type=float, metavar="ERROR", help="for a number: the error that is acceptable")


def _label_file_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("--labels", type=Path, metavar="DIR", help="write a label file for each recording there")
    command.add_argument("--label-format", choices=["audacity", "praat"], help="of those files (default: audacity)")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="respira",
        description="Classifiers for breathing, cough and speech, with an audit of how much of their AUC is real.",
        epilog="A research tool, not a medical device.",
    )
    top.add_argument("--version", action="version", version=f"respira {VERSION}")
    commands: Any = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(
        name: str, summary: str, example: str = "limits.audio_seconds=20000", to: Any = commands
    ) -> argparse.ArgumentParser:
        return to.add_parser(
            name,
            help=summary,
            description=summary,
            allow_abbrev=False,
            epilog=f"Settings follow as key=value: {example}",
        )

    command = add(
        "run", "run the recipe; without --data, on a synthetic corpus", "data.label=gender data.positive=female"
    )
    command.add_argument("--stage", type=_stages, default=(0, None), metavar="N|N..M", help="start at N (0 to 5)")
    command.add_argument("--stop-stage", type=int, choices=range(6), metavar="M", help="stop after M")
    _recipe_arguments(command)

    command = add("sweep", "run a recipe for several values of some settings", "train.epochs=5")
    _recipe_arguments(command)
    command.add_argument(
        "--vary", action="append", default=[], metavar="KEY=A,B", help="default: the recipe's own sweep"
    )
    command.add_argument("--grid", action="store_true", help="try every combination, not one change at a time")

    command = add("inspect", "what a corpus holds, and what is wrong with it", "data.label=gender data.positive=female")
    command.add_argument("path", type=Path, metavar="PATH")
    command.add_argument("--json", action="store_true", help="also lists each reject and each set of copies")
    command.add_argument(
        "--write", type=Path, metavar="FILE", help="write the table as it was read, to check and to edit"
    )

    command = add("predict", "score recordings with a trained model", "device=cpu data.start=onset allow=unfamiliar")
    command.add_argument("model", type=Path, metavar="MODEL", help="a bundle or an experiment folder")
    command.add_argument("audio", type=Path, nargs="+", metavar="AUDIO", help="files, folders, a table or a corpus")
    command.add_argument("--sound", help="breathing, cough or speech (default: from the name of the file or folder)")
    command.add_argument(
        "--window", type=_window, metavar="SECONDS|auto", help="score each window; auto is the training spans' length"
    )
    command.add_argument("--hop", type=float, metavar="SECONDS", help="between windows (default: half a window)")
    command.add_argument("--picture", type=Path, metavar="DIR", help="draw the scores over each spectrogram there")

    command = add("events", "when each sound starts and ends, by a model of events", "device=cpu jobs=4")
    command.add_argument("model", type=Path, metavar="MODEL", help="a bundle or an experiment folder")
    command.add_argument("audio", type=Path, nargs="+", metavar="AUDIO", help="files, folders or a table")
    _label_file_arguments(command)
    command.add_argument("--picture", type=Path, metavar="DIR", help="draw the events over each spectrogram there")

    command = add("validate", "a frozen model on new labelled recordings", "device=cpu data.join=people.csv")
    command.add_argument("model", type=Path, metavar="MODEL", help="a bundle or an experiment folder")
    command.add_argument("table", type=Path, metavar="TABLE", help="a table or a corpus, with labels")
    _label_arguments(command)
    _audit_arguments(command)
    command.add_argument("--sound", help="what the recordings are, if the table does not say")
    command.add_argument("--own-ids", action="store_true", help="an id that the training data has too is someone else")
    command.add_argument("--errors", type=Path, metavar="FILE", help="list every case there, the worst first")

    command = add("review", "write a page to listen to a model's errors, see what it depends on, and correct labels")
    command.add_argument("model", type=Path, metavar="MODEL", help="a bundle or an experiment folder")
    command.add_argument(
        "audio", type=Path, nargs="?", metavar="AUDIO_OR_TABLE", help="default: the experiment's cases, out of fold"
    )
    command.add_argument("--html", type=Path, metavar="FILE", help="write the page there; it holds audio and ids")
    command.add_argument("--cases", type=int, default=50, metavar="N", help="the most cases to show (default: 50)")
    command.add_argument("--sound", help="what the recordings are, if their names do not say")
    command.add_argument("--json", action="store_true", help="print the effects of the bands and the cases")

    _score_arguments(add("score", "DiCOVA's metrics for a score file"), "LABELS")
    command = add("audit", "intervals, shortcuts and calibration for a score file")
    _score_arguments(command, "TABLE")
    _audit_arguments(command)
    command.add_argument(
        "--threshold", type=float, metavar="SCORE", help="call a case positive from this score (default: out of fold)"
    )
    command.add_argument("--against", type=Path, metavar="SCORES", help="a second score file, for a paired test")

    cough = add("cough", "find coughs").add_subparsers(dest="action", required=True)

    def add_for_coughs(name: str, summary: str) -> argparse.ArgumentParser:
        command = add(name, summary, to=cough)
        command.add_argument("audio", type=Path, nargs="+", metavar="AUDIO", help="files or folders")
        return command

    command = add_for_coughs("count", "how often someone coughs, in a recording of up to a week")
    command.add_argument("--events", type=Path, metavar="FILE", help="list each cough there, as CSV")
    _label_file_arguments(command)
    command.add_argument("--html", type=Path, metavar="FILE", help="write a page with the timeline there")
    add_for_coughs("detect", "the probability that a file holds a cough")
    command = add_for_coughs("segment", "cut out the loud events, whether or not they are coughs")
    command.add_argument("--method", choices=["adaptive", "hysteresis", "rms"], default="adaptive")
    command.add_argument("--padding", type=float, default=0.0, metavar="SECONDS", help="added on both sides")
    command.add_argument("--write", type=Path, metavar="DIR", help="write each cough there as a WAV file")

    command = add("embed", "one vector for each recording, from an encoder", "device=cpu jobs=4")
    command.add_argument("model", metavar="MODEL", help="an experiment, a bundle, a hub id or an ONNX file")
    command.add_argument("audio", type=Path, nargs="+", metavar="AUDIO", help="files, folders, a table or a corpus")
    command.add_argument("--out", type=Path, metavar="FILE", required=True, help="a .csv or .npz file")
    command.add_argument("--features", metavar="NAME", help="a front end of the recipe (default: the continued model)")
    command.add_argument("--layers", type=_numbers, default=[], metavar="N,M", help="other layers than the model's own")
    command.add_argument("--frames", action="store_true", help="give each frame, not one vector")
    command.add_argument("--sound", help="for a model with an encoder for each sound")

    command = add("export", "write a model as ONNX, or its continued encoders for transformers", "allow=unfamiliar")
    command.add_argument("model", type=Path, metavar="MODEL", help="a bundle or an experiment folder")
    command.add_argument("--onnx", type=Path, metavar="DIR", help="a graph from a waveform to its score")
    command.add_argument("--transformers", type=Path, metavar="DIR", help="a folder there for each one in pretrain/")

    command = add("download", "fetch coswara, coughvid, covid19-cough, sprsound, or say how to get another corpus")
    command.add_argument("corpus", metavar="CORPUS")
    command.add_argument("folder", type=Path, metavar="DIR")
    command.add_argument("--list", action="store_true", help="show the licence and the size, and stop")
    command.add_argument("--mirror", metavar="URL", help="a server with the same paths as the public hosts")
    return top


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Settings may stand anywhere. A file named like one, or an option's value, is none."""
    settings: list[str] = []
    rest: list[str] = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        is_value = before.startswith("--") and "=" not in before and before not in SWITCHES
        is_setting = SETTING.fullmatch(argument) and not is_value and not os.path.exists(argument)
        (settings if is_setting else rest).append(argument)
    return parser().parse_args(rest, argparse.Namespace(settings=settings))
