"""The settings that only the target `events` uses, and those that it has no use for."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.events.windows import CONTEXT
from audio_frontend.settings import SAMPLE_RATE
from manifests.corpora.reading import EVENTS
from respira.recipe.settings import Recipe

USED_CLEANING = ("windows", "low_pass_hz", "min_seconds")
OWN_SCHEDULE = ("frame_ms", "unmarked_weight")
UNUSED_SCHEDULE = ("stride", "whole_clips", "l1", "mixup", "valid_fraction", "patience")
UNUSED_SECTIONS = ("fusion", "audit", "report", "decision", "clinical")
WITHOUT_FRAMES = ("descriptors", "codes", "cnn14")
"""The front ends whose output is no even series of measurements."""


def _changed(settings: Any, prefix: str) -> Iterator[str]:
    """The keys that are not at their defaults."""
    default = type(settings)()
    for field in fields(settings):
        if getattr(settings, field.name) != getattr(default, field.name):
            yield f"{prefix}.{field.name}"


def _schedules(recipe: Recipe, names: tuple[str, ...]) -> Iterator[str]:
    keys = list(_changed(recipe.train, "train"))
    for name, system in recipe.systems.items():
        keys += _changed(system.train, f"systems.{name}.train")
    return (key for key in keys if key.rpartition(".")[2] in names)


def check_events(recipe: Recipe) -> None:
    """Refuse whatever would be ignored."""
    if recipe.data.target != EVENTS:
        own = [*_changed(recipe.collars, "collars"), *_schedules(recipe, OWN_SCHEDULE)]
        if recipe.clean.windows:
            raise UserError(f"This recipe finds timed events, and data.target is {recipe.data.target}. Use another.")
        if own:
            raise UserError(f"{own[0]} is only for data.target=events. Remove it, or use the recipe events.")
        return
    if not recipe.clean.windows:
        raise UserError(
            "data.target=events needs a recipe that keeps whole recordings and answers for each frame. "
            "Give --config events, or begin your own with 'extends: events'."
        )
    if unused := next(_unused(recipe), None):
        raise UserError(f"{unused} has no use with data.target=events. Remove it.")
    _check_frames(recipe)


def _unused(recipe: Recipe) -> Iterator[str]:
    yield from (key for key in _changed(recipe.clean, "clean") if key.removeprefix("clean.") not in USED_CLEANING)
    yield from _schedules(recipe, UNUSED_SCHEDULE)
    for section in UNUSED_SECTIONS:
        yield from _changed(getattr(recipe, section), section)
    yield from (key for key in _changed(recipe.ensemble, "ensemble") if not key.endswith((".members", ".weights")))
    if recipe.compare:
        yield "compare"
    for name, system in recipe.systems.items():
        if system.train.balance == "source":
            yield f"systems.{name}.train.balance=source"
        if system.train.decay == "plateau":
            yield f"systems.{name}.train.decay=plateau"


def _check_frames(recipe: Recipe) -> None:
    context_ms = CONTEXT * 1000 // SAMPLE_RATE
    if context_ms % recipe.train.frame_ms or not 10 <= recipe.train.frame_ms <= 500:
        allowed = ", ".join(str(ms) for ms in range(10, 501) if context_ms % ms == 0)
        raise UserError(f"train.frame_ms is {recipe.train.frame_ms}. Choose from: {allowed}.")
    for name, system in recipe.systems.items():
        if system.train.frame_ms != recipe.train.frame_ms:
            raise UserError(f"systems.{name}.train.frame_ms: all systems share their frames. Set train.frame_ms.")
    for name, front_end in recipe.front_ends.items():
        if front_end.pool:
            raise UserError(f"features.{name}.pool leaves no frames to find events in. Set it to false.")
        if front_end.augment.count:
            raise UserError(f"features.{name}.augment would move the sounds away from their marks. Remove it.")
        if front_end.rate != SAMPLE_RATE:
            raise UserError(f"features.{name}: events are found at {SAMPLE_RATE} Hz. Set its sample_rate to that.")
        if front_end.kind in WITHOUT_FRAMES:
            raise UserError(f"features.{name}: {front_end.kind} gives no frames to find events in. Use log_mel.")
