"""What the corpora list, laid out in the shards that clean it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from manifests.corpora.reading import UNNAMED_SOUND, Reading
from manifests.merge import read_without_spans
from manifests.pretraining_audio import whole_files
from manifests.sharding import Layout, lay_out, read_entries
from respira.experiment.dataset import SUMMARY, read_summary
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.stages.prepare.inspection import Listing, for_cleaning, list_corpora
from respira.tasks import for_task

LAYOUT = "data/layout.json"
WHOLE_LAYOUT = "data/whole-layout.json"
WHOLE_PREFIX = "whole-"


@dataclass(frozen=True)
class Plan:
    """`listing` has the order of `layout`. `wholes` are the files that pretraining hears in place of their spans."""

    listing: Listing
    layout: Layout
    wholes: Layout
    unnamed_sound: str


def make_plan(corpora: Sequence[Path], recipe: Recipe, folder: Folder) -> Plan:
    unnamed_sound = _unnamed_sound(folder)
    plain = Reading(recipe.data, recipe.limits, folder / "records/archives", unnamed_sound=unnamed_sound)
    reading = for_task(for_cleaning(plain, recipe.clean))
    listing = list_corpora(corpora, reading)
    layout = lay_out(listing.recordings, read_entries(folder / LAYOUT) or [])
    recordings = layout.recordings
    wholes = whole_files(recordings) + read_without_spans(corpora, reading, recordings)
    whole_layout = lay_out(wholes, read_entries(folder / WHOLE_LAYOUT) or [], prefix=WHOLE_PREFIX)
    return Plan(replace(listing, recordings=recordings), layout, whole_layout, unnamed_sound)


def _unnamed_sound(folder: Folder) -> str:
    """An experiment keeps the name that it began with."""
    try:
        return read_summary(folder / SUMMARY).unnamed_sound
    except (OSError, ValueError, KeyError, TypeError):
        return UNNAMED_SOUND
