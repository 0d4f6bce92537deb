"""What the corpora list, laid out in the shards that clean it, and the data set that those are gathered into."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from audio_frontend.files import write_text
from manifests.copies import Reject, gather
from manifests.corpora.reading import UNNAMED_SOUND, Reading
from manifests.fairseq_tsv import clips_for_pretraining, whole_clips, whole_files, write_tsvs
from manifests.folds import assign_folds
from manifests.manifest import write_manifest, write_recordings
from manifests.merge import read_without_spans, source_column
from manifests.recording import TEST
from manifests.sharding import Layout, lay_out, read_entries, write_entries
from manifests.tables import csv_text
from respira.experiment.dataset import (
    MANIFEST,
    PRETRAINING_MANIFEST,
    SUMMARY,
    Summary,
    read_summary,
    write_summary,
)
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


def write_dataset(plan: Plan, recipe: Recipe, folder: Folder, *, settings: str, is_synthetic: bool) -> list[Path]:
    data_dir, listing = folder / "data", plan.listing
    screened = gather(data_dir, plan.layout.shards, listing.refused, recipe.jobs)
    source = source_column([clip.case for clip in screened.clips], recipe.data)
    clips = assign_folds(plan.layout.in_order(screened.clips), recipe.data, source, listing.target.strata)
    wholes = plan.wholes.in_order(whole_clips(data_dir, plan.wholes.shards))
    for_pretraining = clips_for_pretraining(clips, wholes, listed=listing.recordings)
    tested = [recording for recording in listing.recordings if recording.split == TEST]
    copies = [(number, name) for number, names in enumerate(screened.copies) for name in names]
    counts = listing.count(screened)
    summary = Summary(counts, source, is_synthetic, settings, listing.accounts, plan.unnamed_sound)
    files = [
        write_manifest(folder / MANIFEST, clips),
        write_entries(folder / LAYOUT, plan.layout.entries),
        write_recordings(data_dir / "test.jsonl", tested),
        write_text(data_dir / "rejects.csv", _rejects_csv(screened.rejects)),
        write_text(data_dir / "copies.csv", csv_text([("set", "file"), *copies])),
        write_summary(folder / SUMMARY, summary),
    ]
    if clips:
        files += write_tsvs(data_dir, for_pretraining)
    if plan.wholes.shards:
        files.append(write_manifest(folder / PRETRAINING_MANIFEST, for_pretraining))
        files.append(write_entries(folder / WHOLE_LAYOUT, plan.wholes.entries))
    return files


def _rejects_csv(rejects: Sequence[Reject]) -> str:
    has_spans = any(reject.recording.is_span for reject in rejects)
    rows: list[tuple[object, ...]] = [("file", "subject", "sound", "reason", "detail", "start", "end")]
    for reject in rejects:
        recording = reject.recording
        rows.append((recording.name, recording.subject, recording.sound, reject.reason, reject.detail, *recording.span))
    return csv_text(rows if has_spans else [row[:-2] for row in rows])
