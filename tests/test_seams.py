"""No code outside the tasks asks which task it serves."""

import ast
from pathlib import Path

import pytest

from downstream.targets import LabelType, Target
from respira.tasks import TASKS
from tests.making import ROOT

PACKAGES = ("respira", "downstream", "fairseq_ext", "manifests", "audio_frontend")
TASK_CODE = ("respira/tasks/", "downstream/targets/")
MIGRATIONS = "migrate.py"
"""They know what earlier formats stored for each task."""
CORPUS_TASK = "EVENTS_TASK"
"""A value of `data.task`, which names what a corpus offers. The settings take it for `data.target=events`."""
TYPES = {each.__name__ for each in (*LabelType.__subclasses__(), *Target.__subclasses__())} - {"Target"}


def _names(node):
    return {getattr(part, "id", None) or getattr(part, "attr", None) for part in ast.walk(node)} - {None}


def _names_a_task(node, constants):
    texts = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
    return bool(texts & TASKS.keys() or _names(node) & (constants | TYPES))


def branches(source, constants=frozenset()):
    """The lines that compare with a task's name, test for its type, tell it by a dtype or import its folder."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Compare() if _names(node) & {"target", "task", "label_type"} and _names_a_task(node, constants):
                yield node.lineno
            case ast.Compare() if {"labels", "dtype"} <= _names(node):
                yield node.lineno
            case ast.MatchValue() if _names_a_task(node, constants):
                yield node.lineno
            case ast.Dict() if len({getattr(key, "value", None) for key in node.keys} & TASKS.keys()) > 2:
                yield node.lineno
            case ast.Call(func=ast.Name("isinstance" | "issubclass")) if _names(node.args[1]) & TYPES:
                yield node.lineno
            case ast.ImportFrom(module=str(module)):
                imported = [f"{module}.{alias.name}." for alias in node.names]
                if any(name.startswith(f"respira.tasks.{task}.") for name in imported for task in TASKS):
                    yield node.lineno


def task_constants(sources):
    """The names of the constants that hold a task's name."""
    nodes = [node for source in sources for node in ast.parse(source).body if isinstance(node, ast.Assign)]
    return {name for node in nodes if getattr(node.value, "value", None) in TASKS for name in _names(node.targets[0])}


@pytest.mark.parametrize(
    "line",
    [
        "data.target == 'number'",
        "bundle.task in ('events', 'labels')",
        "target.kind != EVENTS",
        "isinstance(dataset.target, Number)",
        "cases.labels.dtype.kind == 'f'",
        "FITS = {'classes': a, 'number': b, 'events': c}",
        "from respira.tasks.events import fusion",
        "from respira.tasks import number",
    ],
)
def test_each_way_of_asking_is_noticed(line):
    assert list(branches(line, task_constants(["EVENTS = 'events'"]))) == [1]


def test_no_code_outside_the_tasks_branches_on_the_task():
    files = {path.relative_to(ROOT).as_posix(): path for name in PACKAGES for path in (ROOT / name).rglob("*.py")}
    sources = {name: path.read_bytes() for name, path in files.items()}
    constants = task_constants(sources.values()) - {CORPUS_TASK}
    outside = [name for name in sources if not name.startswith(TASK_CODE) and Path(name).name != MIGRATIONS]
    assert [f"{name}:{line}" for name in outside for line in branches(sources[name], constants)] == []
