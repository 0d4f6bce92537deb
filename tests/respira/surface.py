"""What a program or a stored experiment may rely on, read from whichever respira is on the path.

A release runs this file as a script, and the tests import it for the current code. So it finds things by name.
"""

import argparse
import contextlib
import dataclasses
import functools
import importlib
import inspect
import io
import json
import sys
import typing
from pathlib import Path
from unittest import mock

import respira
from audio_frontend.front_ends import FRONT_ENDS
from downstream.classifiers import CLASSIFIERS
from respira.cli import main

HOMES = (
    *("respira.cli.arguments", "respira.recipe.settings", "respira.engine.keys", "respira.recipe.pretraining"),
    *("respira.recipe.keys", "respira.cli", "respira.recipe", "respira.units", "respira.pretraining"),
    *("respira.engine.units", "respira.stages.runner.checks", "respira.stages.checks"),
)
"""Where the names are today, and where they were in a release."""


@functools.cache
def home_of(name):
    root = Path(respira.__file__).parents[1]
    paths = {home: root.joinpath(*home.split(".")) for home in HOMES}
    present = [home for home, path in paths.items() if path.is_dir() or path.with_suffix(".py").is_file()]
    modules = map(importlib.import_module, present)
    return next((module for module in modules if hasattr(module, name)), None)


def find(name):
    return getattr(home_of(name), name)


def tag(cls):
    """A class's name at its release."""
    return find("tag_of")(cls) if home_of("tag_of") else cls.__name__


def _within(hint):
    """A type, and all those that it is made of."""
    yield hint
    for argument in typing.get_args(hint):
        yield from _within(argument)


def settings_classes():
    """Every dataclass that a recipe can hold, with its bases."""
    classes, waiting = set(), [find("Recipe"), *FRONT_ENDS.values(), *CLASSIFIERS.values()]
    while waiting:
        cls = waiting.pop()
        if isinstance(cls, type) and dataclasses.is_dataclass(cls) and cls not in classes:
            classes.add(cls)
            waiting += cls.__bases__
            waiting += [part for hint in typing.get_type_hints(cls).values() for part in _within(hint)]
    return classes


def _settings():
    kinds = {f"features.kind={kind}": cls for kind, cls in FRONT_ENDS.items()}
    kinds |= {f"classifier.kind={kind}": cls for kind, cls in CLASSIFIERS.items()}
    for owner, cls in [*kinds.items(), *((tag(cls), cls) for cls in settings_classes())]:
        hints = typing.get_type_hints(cls)
        for field in dataclasses.fields(cls):
            yield f"{owner} {field.name}"
            for part in _within(hints[field.name]):
                if typing.get_origin(part) is typing.Literal:
                    yield from (f"{owner} {field.name}={choice}" for choice in typing.get_args(part))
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


def _printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([str(argument) for argument in arguments]) == 0
    return out.getvalue()


def _outputs(run, audio):
    labels = next(run.glob("corpus/*Dev*/metadata.csv"))
    scores = run / "scores/final.txt"
    yield from _fields(json.loads((run / "results.json").read_bytes()), "results.json")
    for command, *arguments in (["inspect", labels.parent], ["score", scores, labels], ["audit", scores, labels]):
        yield from _fields(json.loads(_printed(command, *arguments, "--json")), f"{command} --json")
    for name, command in {
        "predict": ["predict", run],
        "detect": ["cough", "detect"],
        "segment": ["cough", "segment"],
    }.items():
        header = _printed(*command, audio).splitlines()[0]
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


def recipe_keys(**version):
    """The key of each part of each shipped recipe that goes into a unit's key."""
    keys = {}
    for name in find("recipe_names")():
        recipe = find("read_recipe")(name, **version)
        parts = {part: getattr(recipe, part) for part in ("seed", "precision", "data", "clean", "ensemble", "fusion")}
        parts |= {f"features.{key}": value for key, value in recipe.features.items()}
        parts |= {f"systems.{key}": value for key, value in recipe.systems.items()}
        parts["pretrain"] = recipe.pretrain, find("file_settings")(recipe.pretrain)
        keys |= {f"{name}: {part}": find("digest")(value) for part, value in parts.items()}
    return keys


def default_keys():
    """The key of each settings class that can be made from its defaults."""
    keys = {}
    for cls in settings_classes():
        with contextlib.suppress(TypeError, respira.UserError):
            keys[tag(cls)] = find("digest")(cls())
    return keys


@contextlib.contextmanager
def without_long_work(folder):
    """Stage 0 is real. A later unit leaves its record with its true key, and does no work. Yields their names."""
    unit, begun = find("Unit"), []
    construct = unit.__init__

    def placeholders(name):
        begun.append(name)
        files = {"encoder.safetensors": name, "summary.json": '{"problem": "not trained"}'}
        if not name.startswith("pretrain/"):
            return []
        (folder / name).mkdir(parents=True, exist_ok=True)
        for file, text in files.items():
            (folder / name / file).write_text(text)
        return [folder / name / file for file in files]

    def construct_idle(self, name, key, work, *more):
        construct(self, name, key, work if name.startswith("data/") else functools.partial(placeholders, name), *more)

    with (
        mock.patch.object(unit, "__init__", construct_idle),
        mock.patch.object(home_of("check_models"), "check_models"),
    ):
        yield begun


def make_experiments(folder, runs):
    """`runs` are the arguments of `respira.run` by name. Returns the scores that each bundle gives."""
    scores = {}
    for name, arguments in runs.items():
        if arguments.pop("keys_only", False):
            with without_long_work(folder / name):
                respira.run(exp=folder / name, stop_stage=3, **arguments)
            continue
        respira.run(exp=folder / name, **arguments)
        audio = arguments.get("data") or recordings(folder / name)
        scores[name] = [prediction.score for prediction in respira.load(folder / name).predict(audio)]
    return scores


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    facts = {
        "code": respira.__file__,
        "scores": make_experiments(folder, json.loads(sys.argv[2])),
        "surface": surface(folder / "tiny"),
        "recipe_keys": recipe_keys(),
        "default_keys": default_keys(),
    }
    (folder / "facts.json").write_text(json.dumps(facts))
