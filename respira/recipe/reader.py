"""From YAML and `key=value` to settings dataclasses. Values stay text until a field's type says what they are."""

import dataclasses
import math
import re
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from audio_frontend.errors import UserError, suggest
from audio_frontend.settings import DEFAULT_LIMITS, Limits
from manifests.corpora.reading import Data, Reading
from manifests.values import parse_number

NULLS = ("null", "~", "")
BOOLEANS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
MAX_NODES = 100_000
LIST_OR_SECTION = re.compile(r"\[|\{\s*\}|\{[^{}]*:")
"""How a value in YAML begins. Other braces are text, as in `data.pattern={label}/*.wav`."""
Tree = dict[str, Any]
"""Settings by section, before they are checked."""
Kinds = Mapping[type, Mapping[str, type]]
"""For a base class, the subclass that each value of `kind` selects."""


def parse_yaml(text: str, where: str, limits: Limits = DEFAULT_LIMITS) -> Any:
    """Dicts, lists and text. No tag builds an object, and aliases cannot blow the document up."""
    import yaml

    count = 0

    def convert(node: yaml.Node, depth: int) -> Any:
        nonlocal count
        if (count := count + 1) > MAX_NODES or depth > limits.nesting:
            raise UserError(f"{where} grows without bound through its aliases. Write the values out.")
        if isinstance(node, yaml.ScalarNode):
            return node.value
        if isinstance(node, yaml.SequenceNode):
            return [convert(item, depth + 1) for item in node.value]
        section: Tree = {}
        for key, item in node.value:
            if (name := str(convert(key, depth + 1)).strip()) in section:
                raise UserError(f"{where}, line {key.start_mark.line + 1}: '{name}' is set twice. Keep one.")
            section[name] = convert(item, depth + 1)
        return merge(section.pop("<<", {}), section)

    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.nesting:
                raise UserError(
                    f"{where} is nested over {limits.nesting} deep. If that is right, raise limits.nesting."
                )
            if tag := getattr(event, "tag", None):
                raise UserError(
                    f"{where}, line {event.start_mark.line + 1}: remove the tag {tag}. Settings are plain values."
                )
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise UserError(f"{where} is not valid YAML: {' '.join(str(error).split())[:300]}. Mend it there.") from None
    return {} if root is None else convert(root, 0)


def merge(base: Any, change: Any) -> Any:
    """`change` laid over `base`. A section that changes its `kind` starts afresh."""
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    if "kind" in base and change.get("kind", base["kind"]) != base["kind"]:
        return change
    return base | {key: merge(base.get(key), value) for key, value in change.items()}


def difference(tree: Tree, base: Tree) -> Tree:
    """The least change that `merge` lays over `base` to give `tree`. What `tree` lacks is null."""
    if tree.get("kind") != base.get("kind"):
        return tree
    change = dict.fromkeys(key for key in base if key not in tree)
    for key, value in tree.items():
        if value != base.get(key):
            are_sections = isinstance(value, dict) and isinstance(base.get(key), dict)
            change[key] = difference(value, base[key]) if are_sections else value
    return change


def apply_overrides(tree: Tree, overrides: Sequence[str]) -> Tree:
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals or not re.fullmatch(r"[\w-]+(\.[\w-]+){0,8}", key):
            raise UserError(f"'{override}' is not a setting. Write key=value, as in data.label=gender.")
        value = parse_yaml(text, key) if LIST_OR_SECTION.match(text) else text
        for part in reversed(key.split(".")):
            value = {part: value}
        tree = merge(tree, value)
    return tree


def is_null(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.lower() in NULLS)


def build(hint: Any, value: Any, key: str = "", kinds: Kinds | None = None) -> Any:
    """Turn `value` into the type `hint`, or raise a `UserError` that names `key`."""
    origin, arguments, kinds = typing.get_origin(hint), typing.get_args(hint), kinds or {}
    if origin in (typing.Union, types.UnionType) and type(None) in arguments:
        nothing = is_null(value) or (str(value).lower() == "none" and arguments[0] is not str)
        return None if nothing else build(arguments[0], value, key, kinds)
    if origin is Annotated:
        number, bounds = build(arguments[0], value, key), arguments[1]
        if not bounds.low <= number <= bounds.high:
            wanted = (
                f"at least {bounds.low:g}" if math.isinf(bounds.high) else f"from {bounds.low:g} to {bounds.high:g}"
            )
            raise UserError(f"{key} is {value}. It must be {wanted}.")
        return number
    if origin is tuple:
        items = value if isinstance(value, list | tuple) else [] if is_null(value) else str(value).split(",")
        if arguments[-1] is not ... and len(items) != len(arguments):
            raise UserError(f"{key} takes {len(arguments)} values, as in [0,15].")
        return tuple(build(arguments[0], item, key, kinds) for item in items)
    if origin is dict or dataclasses.is_dataclass(hint):
        if not isinstance(section := {} if is_null(value) else value, dict):
            raise UserError(f"{key or 'A recipe'} is a section, not a value. Set a key inside it: {key}.<key>=<value>.")
        if origin is dict:
            return {k: build(arguments[1], v, f"{key}.{k}", kinds) for k, v in section.items() if not is_null(v)}
        return _build_section(hint, section, key, kinds)
    if isinstance(value, list) and hint is str and key.startswith("data."):  # several columns
        return ",".join(build(str, item, key) for item in value)
    if isinstance(value, dict | list):
        raise UserError(f"{key} takes a single value, not a list or a section. Put quotes around text with brackets.")
    return _build_scalar(hint, str(value).strip(), key)


def _build_scalar(hint: Any, text: str, key: str) -> Any:
    if hint is str:
        return text
    if hint in (int, float):
        number = parse_number(text.replace("_", ""))
        if (
            number is None
            or not math.isfinite(number)
            or (hint is int and number % 1)
            or re.search(r"^[1-9]\d*,\d{3}$", text)
        ):
            raise UserError(f"{key} is '{text}'. Give a {'whole ' * (hint is int)}number.")
        return hint(number)
    choices = _choices(hint)
    if text.lower() not in choices:
        names = [name for name, choice in choices.items() if name == str(choice).lower()]
        raise UserError(f"{key} is '{text}'. {suggest(text, names)}")
    return choices[text.lower()]


def _choices(hint: Any) -> dict[str, Any]:
    """The values of a `bool`, a `Literal` or a union of those, by their spellings."""
    if typing.get_origin(hint) is Literal:
        return {str(choice).lower(): choice for choice in typing.get_args(hint)}
    parts = [_choices(part) for part in typing.get_args(hint)] or [BOOLEANS]
    return {text: choice for part in parts for text, choice in part.items()}


def _build_section(cls: Any, section: dict[str, Any], key: str, kinds: Kinds) -> Any:
    prefix = f"{key}." if key else ""
    if cls in kinds:
        if (kind := str(section.get("kind", ""))) not in kinds[cls]:
            raise UserError(f"{prefix}kind is '{kind}'. {suggest(kind, kinds[cls])}")
        cls = kinds[cls][kind]
    hints = typing.get_type_hints(cls, include_extras=True)
    for name in (name for name in section if name not in hints):
        inner = [
            f"{k}.{f.name}" for k, h in hints.items() if dataclasses.is_dataclass(h) for f in dataclasses.fields(h)
        ]
        nearest = next((f"Did you mean '{prefix}{k}'?" for k in inner if k.endswith(f".{name}")), None)
        near = suggest(name, hints).replace("mean '", f"mean '{prefix}")
        raise UserError(f"There is no setting '{prefix}{name}'. {nearest or near}")
    for field in dataclasses.fields(cls):
        if field.name not in section and field.default is field.default_factory is dataclasses.MISSING:
            raise UserError(f"{prefix}{field.name} is not set. Set it, or check the spelling of '{key}'.")
    values = {name: build(hints[name], item, f"{prefix}{name}", kinds) for name, item in section.items()}
    try:
        return cls(**values)
    except UserError as error:
        raise UserError(f"{key}: {error}" if key else str(error)) from None


@dataclasses.dataclass(frozen=True)
class _OnlyLimits:
    limits: Limits = DEFAULT_LIMITS


def read_limits(overrides: Sequence[str]) -> Limits:
    return build(_OnlyLimits, apply_overrides({}, overrides)).limits


@dataclasses.dataclass(frozen=True)
class _ForTables:
    data: Data = dataclasses.field(default_factory=Data)
    limits: Limits = DEFAULT_LIMITS


def read_reading(overrides: Sequence[str], **data: Any) -> Reading:
    """How a command without a recipe reads a table: `data.*` and `limits.*`, with `data` laid over them."""
    settings = build(_ForTables, apply_overrides({}, overrides))
    return Reading(dataclasses.replace(settings.data, **data), settings.limits)
