"""Stage 0: read the corpus, reject bad files, clean the audio and draw the folds."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import write_json, write_text
from audio_frontend.settings import SAMPLE_RATE
from manifests.copies import Reject, gather
from manifests.corpora import synthetic
from manifests.corpora.reading import Reading
from manifests.counts import Counts, count, describe
from manifests.fairseq_tsv import write_tsvs
from manifests.folds import assign_folds, check_folds
from manifests.merge import read_without_spans, source_column
from manifests.pretraining_audio import heard, whole_clips, whole_files
from manifests.recording import TEST, Recording, write_manifest
from manifests.tables import csv_text
from respira.compat.keys import digest
from respira.engine.units import Unit, is_done, prune
from respira.experiment.folder import HEARD, Experiment
from respira.stages.prepare.inspection import Listing, list_corpora
from respira.stages.prepare.screening import screening_units

log = logging.getLogger("respira")
FORMAT_VERSION = 1
MANIFEST = "data/manifest"
Shards = dict[str, list[Recording]]


def _rates(experiment: Experiment) -> tuple[int, ...]:
    return tuple(sorted({SAMPLE_RATE, *(front_end.rate for front_end in experiment.recipe.front_ends.values())}))


def _settings(experiment: Experiment) -> str:
    recipe = experiment.recipe
    return digest(recipe.data, recipe.clean, _rates(experiment), [str(path) for path in experiment.corpora])


def run(experiment: Experiment) -> None:
    if experiment.checking is None:
        _prepare(experiment)
    elif not is_done(experiment.folder, MANIFEST) or experiment.summary["settings"] != _settings(experiment):
        # The corpus is not read again here, so later stages also run where it is out of reach.
        raise UserError("Stage 0 is not done for this data and these settings. Start with --stage 0.")
    if experiment.summary["synthetic"]:
        log.warning(synthetic.NOTICE)
    if not experiment.clips:
        rejects = experiment.folder / "data" / "rejects.csv"
        raise UserError(
            f"None of the {experiment.summary['recordings']} recordings is usable. The causes are in {rejects}."
        )
    if experiment.stop > 1 or any(clip.fold is not None for clip in experiment.clips):
        check_folds(experiment.clips, experiment.recipe.data, experiment.conventions.classes)
    _check_fusion(experiment)


def _check_fusion(experiment: Experiment) -> None:
    fusion = experiment.recipe.fusion
    sounds = set(experiment.sounds)
    for weights in (fusion.weights, *fusion.variants.values()):
        if weights and len(sounds) > 1 and (lacking := sounds - set(weights)):
            raise UserError(
                f"The fusion has no weight for '{min(lacking)}'. Give it one, or leave it out with data.sounds."
            )


def _prepare(experiment: Experiment) -> None:
    recipe = experiment.recipe
    folder = experiment.folder
    corpora = experiment.corpora or [_synthetic_corpus(experiment)]
    reading = Reading(recipe.data, recipe.limits, folder / "records" / "archives")
    listing = list_corpora(corpora, reading)
    recordings = listing.recordings

    # A column that is named wrongly should stop the run before the long work.
    source_column(recordings, recipe.data)
    recipe.audit.check({column for recording in recordings for column in recording.covariates})

    shards, units = screening_units(recordings, folder / "data", recipe.clean, _rates(experiment), recipe.limits)
    wholes = whole_files(recordings) + read_without_spans(corpora, reading, recordings)
    whole_shards, whole_units = screening_units(
        wholes, folder / "data", recipe.clean, (SAMPLE_RATE,), recipe.limits, prefix="whole-"
    )
    units += whole_units
    experiment.ensure(units, "cleaning audio")
    prune(folder, "data/audio", {unit.name for unit in units})

    stamps = [experiment.stamp(unit.name) for unit in units]
    key = digest(recordings, stamps, _settings(experiment), str(folder))
    writing = partial(
        _write_manifests, experiment, listing, shards, whole_shards, is_synthetic=any(map(_is_synthetic, corpora))
    )
    experiment.ensure([Unit(MANIFEST, key, writing)])

    counts = Counts.from_json(experiment.summary)
    for warning in counts.warnings:
        log.warning(warning)
    log.info(describe(counts))


def _synthetic_corpus(experiment: Experiment) -> Path:
    corpus = experiment.folder / "corpus"
    subjects = experiment.recipe.synthetic_subjects
    experiment.ensure([Unit("corpus", digest(subjects), partial(synthetic.write_corpus, corpus, subjects))])
    return corpus


def _is_synthetic(corpus: Path) -> bool:
    return any((root / synthetic.SYNTHETIC_MARK).exists() for root in (corpus, corpus.parent))


def _write_manifests(
    experiment: Experiment, listing: Listing, shards: Shards, whole_shards: Shards, *, is_synthetic: bool
) -> list[Path]:
    folder = experiment.folder / "data"
    data = experiment.recipe.data
    screened = gather(folder, shards, listing.refused, experiment.recipe.jobs)
    source = source_column(screened.clips, data)
    clips = assign_folds(screened.clips, data, source)
    for_pretraining = heard(clips, whole_clips(folder, whole_shards), listed=listing.recordings)
    tested = [recording for recording in listing.recordings if recording.split == TEST]
    copies = [(number, name) for number, names in enumerate(screened.copies) for name in names]
    counts = count(listing.recordings, screened, listing.classes, skipped=len(listing.skipped))
    summary = {
        "format_version": FORMAT_VERSION,
        **asdict(counts),
        "source": source,
        "synthetic": is_synthetic,
        "settings": _settings(experiment),
    }
    return [
        write_manifest(folder / "manifest.jsonl", clips),
        write_manifest(folder / "test.jsonl", tested),
        write_text(folder / "rejects.csv", _rejects_csv(screened.rejects)),
        write_text(folder / "copies.csv", csv_text([("set", "file"), *copies])),
        write_json(folder / "summary.json", summary),
        *(write_tsvs(folder, for_pretraining) if clips else []),
        *([write_manifest(folder / HEARD, for_pretraining)] if whole_shards else []),
    ]


def _rejects_csv(rejects: Sequence[Reject]) -> str:
    has_spans = any(reject.recording.is_span for reject in rejects)
    rows: list[tuple[object, ...]] = [("file", "subject", "sound", "reason", "detail", "start", "end")]
    for reject in rejects:
        recording = reject.recording
        rows.append((recording.name, recording.subject, recording.sound, reject.reason, reject.detail, *recording.span))
    return csv_text(rows if has_spans else [row[:-2] for row in rows])
