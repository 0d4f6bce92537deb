"""What a program may rely on, read from whichever respira is on the path.

`studies.py` imports this file for a release, and the tests for the current code. So it finds things by name.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import typing
from pathlib import Path

import respira
from audio_frontend.front_ends import FRONT_ENDS
from downstream.classifiers import CLASSIFIERS
from respira.cli import main

HOMES = ("respira.cli.arguments", "respira.recipe.settings", "respira.cli", "respira.recipe")
"""Where the names are today, and where they were in a release."""


def find(name):
    root = Path(respira.__file__).parents[1]
    paths = {home: root.joinpath(*home.split(".")) for home in HOMES}
    present = [home for home, path in paths.items() if path.is_dir() or path.with_suffix(".py").is_file()]
    return next(getattr(module, name) for module in map(importlib.import_module, present) if hasattr(module, name))


def _within(hint):
    """A type, and all those that it is made of."""
    yield hint
    for argument in typing.get_args(hint):
        yield from _within(argument)


def _keys(cls, prefix):
    for name, hint in typing.get_type_hints(cls).items():
        if typing.get_origin(hint) is not typing.ClassVar:
            yield prefix + name
            for part in _within(hint):
                if typing.get_origin(part) is typing.Literal:
                    yield from (f"{prefix}{name}={choice}" for choice in typing.get_args(part))
                elif dataclasses.is_dataclass(part):
                    yield from _keys(part, f"{prefix}{name}.")


def _settings():
    yield from _keys(find("Recipe"), "")
    for section, kinds in {"features": FRONT_ENDS, "classifier": CLASSIFIERS}.items():
        for kind, cls in kinds.items():
            yield from _keys(cls, f"{section}[{kind}].")
    yield from (f"recipe {name}" for name in find("recipe_names")())


def _flags(parser):
    for action in parser._actions:
        for name in action.option_strings:
            yield f"{parser.prog} {name}, with {'no' if action.nargs == 0 else 'a'} value"
            yield from (f"{parser.prog} {name} {choice}" for choice in action.choices or ())
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from _flags(command)


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        how = "by keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"in place {place}"
        yield f"{name}({parameter.replace(annotation=parameter.empty)}) {how}"


def _python(model, prediction):
    for name in respira.__all__:
        yield f"respira.{name}"
        if inspect.isfunction(getattr(respira, name)):
            yield from _parameters(f"respira.{name}", getattr(respira, name))
    yield from _parameters("model.predict", model.predict)
    for owner, value in {"model": model, "prediction": prediction}.items():
        yield from (f"{owner}.{name}" for name in dir(value) if not name.startswith("_"))


def _fields(value, path):
    yield path
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _fields(item, f"{path}.{name}")
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, dict | list):  # whether a list of names is empty is a result, and no field
                yield from _fields(item, f"{path}[]")


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([str(argument) for argument in arguments]) == 0
    return out.getvalue()


def _outputs(run, audio):
    labels = next(run.glob("corpus/*Dev*/metadata.csv"))
    scores = run / "scores/final.txt"
    yield from _fields(json.loads((run / "results.json").read_bytes()), "results.json")
    for command, *arguments in (["inspect", labels.parent], ["score", scores, labels], ["audit", scores, labels]):
        yield from _fields(json.loads(printed(command, *arguments, "--json")), f"{command} --json")
    for name, command in {
        "predict": ["predict", run],
        "detect": ["cough", "detect"],
        "segment": ["cough", "segment"],
    }.items():
        header = printed(*command, audio).splitlines()[0]
        yield from (f"{name}, column {place}: {column}" for place, column in enumerate(header.split(",")))


def recordings(run):
    """Two of each sound, from the test set of a run of `tiny`."""
    folders = sorted(run.glob("corpus/*Test*/AUDIO/*"))
    return [path for folder in folders for path in sorted(folder.iterdir())[:2]]


def surface(run):
    """One line for each thing that is public. `run` is the folder of a run of `tiny`."""
    model, audio = respira.load(run), recordings(run)[0]
    (prediction,) = model.predict(audio)
    return {
        "settings": sorted(set(_settings())),
        "flags": sorted(set(_flags(find("parser")()))),
        "python": sorted(set(_python(model, prediction))),
        "outputs": sorted(set(_outputs(run, audio))),
    }
