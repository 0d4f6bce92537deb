"""Gather the cleaned shards into the data set: its manifests, its folds and its lists."""

from collections.abc import Sequence
from pathlib import Path

from audio_frontend.files import write_text
from manifests.copies import Reject, gather
from manifests.fairseq_tsv import write_tsvs
from manifests.folds import assign_folds
from manifests.manifest import write_manifest, write_recordings
from manifests.merge import source_column
from manifests.pretraining_audio import clips_for_pretraining, whole_clips
from manifests.recording import TEST
from manifests.sharding import write_entries
from manifests.tables import csv_text
from respira.experiment.dataset import (
    MANIFEST,
    PRETRAINING_MANIFEST,
    SUMMARY,
    Summary,
    write_summary,
)
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.stages.prepare.plan import LAYOUT, WHOLE_LAYOUT, Plan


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
