"""Stage 0: read the corpus, reject bad files, clean the audio and draw the folds."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import write_text
from audio_frontend.settings import SAMPLE_RATE
from manifests.copies import Reject, gather
from manifests.corpora import synthetic
from manifests.corpora.reading import Reading
from manifests.counts import count, describe
from manifests.fairseq_tsv import write_tsvs
from manifests.folds import assign_folds, check_labelled
from manifests.manifest import write_manifest, write_recordings
from manifests.merge import read_without_spans, source_column
from manifests.pretraining_audio import heard, whole_clips, whole_files
from manifests.recording import TEST, Recording
from manifests.tables import csv_text
from respira.compat.keys import digest
from respira.engine.units import Round, Unit, is_done
from respira.experiment.dataset import (
    MANIFEST_UNIT,
    PRETRAINING_MANIFEST,
    SUMMARY,
    Dataset,
    Summary,
    read_summary,
    write_summary,
)
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.stages.prepare.inspection import Listing, list_corpora
from respira.stages.prepare.screening import screening_units

log = logging.getLogger("respira")
Shards = dict[str, list[Recording]]


def _rates(recipe: Recipe) -> tuple[int, ...]:
    return tuple(sorted({SAMPLE_RATE, *(front_end.rate for front_end in recipe.front_ends.values())}))


def _settings(corpora: Sequence[Path], recipe: Recipe) -> str:
    return digest(recipe.data, recipe.clean, _rates(recipe), [str(path) for path in corpora])


def require_done(corpora: Sequence[Path], recipe: Recipe, folder: Folder) -> None:
    """The corpus is not read again here, so later stages also run where it is out of reach."""
    if not is_done(folder.path, MANIFEST_UNIT) or read_summary(folder / SUMMARY).settings != _settings(corpora, recipe):
        raise UserError("Stage 0 is not done for this data and these settings. Start with --stage 0.")


def announce(dataset: Dataset) -> None:
    counts = dataset.summary.counts
    for warning in counts.warnings:
        log.warning(warning)
    log.info(describe(counts))


def check_dataset(dataset: Dataset, recipe: Recipe, *, stop: int) -> None:
    """Refuse a data set that the stages up to `stop` cannot work with."""
    if dataset.summary.synthetic:
        log.warning(synthetic.NOTICE)
    if not dataset.clips:
        rejects = dataset.folder / "data/rejects.csv"
        listed = dataset.summary.counts.recordings
        raise UserError(f"None of the {listed} recordings is usable. The causes are in {rejects}.")
    if stop > 1 or any(clip.case.fold is not None for clip in dataset.clips):
        check_labelled(dataset.clips)
        dataset.target.check_folds(dataset.clips, recipe.data)
    _check_fusion(dataset, recipe)


def _check_fusion(dataset: Dataset, recipe: Recipe) -> None:
    fusion = recipe.fusion
    sounds = set(dataset.sounds)
    for weights in (fusion.weights, *fusion.variants.values()):
        if weights and len(sounds) > 1 and (lacking := sounds - set(weights)):
            raise UserError(
                f"The fusion has no weight for '{min(lacking)}'. Give it one, or leave it out with data.sounds."
            )


def rounds(corpora: Sequence[Path], recipe: Recipe, folder: Folder) -> Iterator[Round]:
    """Without `corpora`, a synthetic one is made first."""
    settings = _settings(corpora, recipe)
    if not corpora:
        corpora = [folder / "corpus"]
        subjects = recipe.synthetic_subjects
        yield Round([Unit("corpus", digest(subjects), partial(synthetic.write_corpus, corpora[0], subjects))])
    reading = Reading(recipe.data, recipe.limits, folder / "records" / "archives")
    listing = list_corpora(corpora, reading)
    recordings = listing.recordings

    # A column that is named wrongly should stop the run before the long work.
    source_column(recordings, recipe.data)
    recipe.audit.check({column for recording in recordings for column in recording.covariates})

    shards, units = screening_units(recordings, folder / "data", recipe.clean, _rates(recipe), recipe.limits)
    wholes = whole_files(recordings) + read_without_spans(corpora, reading, recordings)
    whole_shards, whole_units = screening_units(
        wholes, folder / "data", recipe.clean, (SAMPLE_RATE,), recipe.limits, prefix="whole-"
    )
    units += whole_units
    yield Round(units, "cleaning audio", replaces=["data/audio"])

    stamps = [folder.stamp(unit.name) for unit in units]
    key = digest(recordings, stamps, settings, str(folder.path))
    is_synthetic = any(map(_is_synthetic, corpora))
    writing = partial(
        _write_manifests, recipe, folder, listing, shards, whole_shards, settings=settings, is_synthetic=is_synthetic
    )
    yield Round([Unit(MANIFEST_UNIT, key, writing)])


def _is_synthetic(corpus: Path) -> bool:
    return any((root / synthetic.SYNTHETIC_MARK).exists() for root in (corpus, corpus.parent))


def _write_manifests(
    recipe: Recipe,
    experiment: Folder,
    listing: Listing,
    shards: Shards,
    whole_shards: Shards,
    *,
    settings: str,
    is_synthetic: bool,
) -> list[Path]:
    folder = experiment / "data"
    data = recipe.data
    screened = gather(folder, shards, listing.refused, recipe.jobs)
    source = source_column([clip.case for clip in screened.clips], data)
    clips = assign_folds(screened.clips, data, source, listing.target.strata)
    for_pretraining = heard(clips, whole_clips(folder, whole_shards), listed=listing.recordings)
    tested = [recording for recording in listing.recordings if recording.split == TEST]
    copies = [(number, name) for number, names in enumerate(screened.copies) for name in names]
    counts = count(listing.recordings, screened, listing.classes, skipped=len(listing.skipped))
    summary = Summary(counts, source, is_synthetic, settings)
    return [
        write_manifest(folder / "manifest.jsonl", clips),
        write_recordings(folder / "test.jsonl", tested),
        write_text(folder / "rejects.csv", _rejects_csv(screened.rejects)),
        write_text(folder / "copies.csv", csv_text([("set", "file"), *copies])),
        write_summary(experiment / SUMMARY, summary),
        *(write_tsvs(folder, for_pretraining) if clips else []),
        *([write_manifest(experiment / PRETRAINING_MANIFEST, for_pretraining)] if whole_shards else []),
    ]


def _rejects_csv(rejects: Sequence[Reject]) -> str:
    has_spans = any(reject.recording.is_span for reject in rejects)
    rows: list[tuple[object, ...]] = [("file", "subject", "sound", "reason", "detail", "start", "end")]
    for reject in rejects:
        recording = reject.recording
        rows.append((recording.name, recording.subject, recording.sound, reject.reason, reject.detail, *recording.span))
    return csv_text(rows if has_spans else [row[:-2] for row in rows])
