"""What the corpora list, laid out in the shards that clean it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from downstream.targets import for_target
from manifests.corpora.reading import Reading
from manifests.merge import read_without_spans
from manifests.pretraining_audio import whole_files
from manifests.recording import Recording
from manifests.sharding import Layout, lay_out, read_entries
from respira.compat.clip_names import entries_from_manifest
from respira.experiment.dataset import MANIFEST, PRETRAINING_MANIFEST
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.stages.prepare.inspection import Listing, list_corpora

LAYOUT = "data/layout.json"
WHOLE_LAYOUT = "data/whole-layout.json"
WHOLE_PREFIX = "whole-"


@dataclass(frozen=True)
class Plan:
    """`listing` has the order of `layout`. `wholes` are the files that pretraining hears in place of their spans."""

    listing: Listing
    layout: Layout
    wholes: Layout


def make_plan(corpora: Sequence[Path], recipe: Recipe, folder: Folder) -> Plan:
    reading = for_target(Reading(recipe.data, recipe.limits, folder / "records/archives"))
    listing = list_corpora(corpora, reading)
    layout = _as_before(listing.recordings, folder / LAYOUT, folder / MANIFEST, "")
    recordings = layout.recordings
    wholes = whole_files(recordings) + read_without_spans(corpora, reading, recordings)
    whole_layout = _as_before(wholes, folder / WHOLE_LAYOUT, folder / PRETRAINING_MANIFEST, WHOLE_PREFIX)
    return Plan(replace(listing, recordings=recordings), layout, whole_layout)


def _as_before(listed: Sequence[Recording], stored: Path, manifest: Path, prefix: str) -> Layout:
    earlier = read_entries(stored)
    if earlier is None:
        earlier = entries_from_manifest(manifest, listed, prefix)
    return lay_out(listed, earlier, prefix=prefix)
