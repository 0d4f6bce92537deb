"""Stage 0: read the corpus, reject bad files, clean the audio and draw the folds."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.settings import SAMPLE_RATE
from downstream.cases import CaseTable
from manifests.account import describe_accounts
from manifests.corpora import synthetic
from manifests.counts import describe
from manifests.fairseq_tsv import stored_root
from manifests.folds import check_labelled
from manifests.merge import source_column
from respira.engine.keys import digest
from respira.engine.units import Round, Unit, is_done, read_record, recorded_units
from respira.experiment.dataset import MANIFEST_UNIT, SUMMARY, Dataset, read_summary
from respira.experiment.folder import Folder
from respira.recipe.settings import Recipe
from respira.stages.prepare.inspection import screening_units
from respira.stages.prepare.plan import Plan, make_plan, write_dataset

log = logging.getLogger("respira")
AUDIO_UNITS = "data/audio"


def rounds(corpora: Sequence[Path], recipe: Recipe, folder: Folder) -> Iterator[Round]:
    """Without `corpora`, a synthetic one is made first."""
    settings = settings_key(corpora, recipe)
    if not corpora:
        corpora = [folder / "corpus"]
        subjects = recipe.synthetic_subjects
        yield Round([Unit("corpus", digest(subjects), partial(synthetic.write_corpus, corpora[0], subjects))])
    plan = make_plan(corpora, recipe, folder)

    # A column that is named wrongly should stop the run before the long work.
    recordings = plan.listing.recordings
    source_column(recordings, recipe.data)
    recipe.audit.check({column for recording in recordings for column in recording.covariates})

    units = screening_units(plan.layout, folder / "data", recipe.clean, _rates(recipe), recipe.limits)
    units += screening_units(plan.wholes, folder / "data", recipe.clean, (SAMPLE_RATE,), recipe.limits)
    yield Round(units, "cleaning audio", replaces=[AUDIO_UNITS])

    is_synthetic = any(map(_is_synthetic, corpora))
    writing = partial(write_dataset, plan, recipe, folder, settings=settings, is_synthetic=is_synthetic)
    yield Round([Unit(MANIFEST_UNIT, _manifest_key(plan, settings, folder, folder.path), writing)])


def _manifest_key(plan: Plan, settings: str, folder: Folder, place: Path) -> str:
    """`place` is the folder's path, which fairseq's manifests hold."""
    stamps = [folder.stamp(name) for name in recorded_units(folder.path, AUDIO_UNITS)]
    return digest(plan.listing.recordings, stamps, settings, str(place))


def _is_synthetic(corpus: Path) -> bool:
    return any((root / synthetic.SYNTHETIC_MARK).exists() for root in (corpus, corpus.parent))


def _rates(recipe: Recipe) -> tuple[int, ...]:
    return tuple(sorted({SAMPLE_RATE, *(front_end.rate for front_end in recipe.front_ends.values())}))


def settings_key(corpora: Sequence[Path], recipe: Recipe) -> str:
    return digest(recipe.data, recipe.clean, _rates(recipe), [str(path) for path in corpora])


def require_done(corpora: Sequence[Path], recipe: Recipe, folder: Folder) -> None:
    """For a run that skips this stage. The corpus may be out of reach."""
    settings = settings_key(corpora, recipe)
    if not is_done(folder.path, MANIFEST_UNIT) or read_summary(folder / SUMMARY).settings != settings:
        raise UserError("Stage 0 is not done for this data and these settings. Start with --stage 0.")
    if corpora and all(path.exists() for path in corpora) and _lists_otherwise(corpora, recipe, folder):
        log.warning(
            f"The table or the files of {', '.join(map(str, corpora))} have changed since stage 0. "
            "This run goes on with the earlier recordings and labels. To use the new ones, start with --stage 0."
        )


def _lists_otherwise(corpora: Sequence[Path], recipe: Recipe, folder: Folder) -> bool:
    """True if the corpora no longer list what stage 0 read. No audio is decoded."""
    try:
        with _without_log():
            plan = make_plan(corpora, recipe, folder)
    except (UserError, OSError):
        return True
    first_place = (stored_root(folder / "data") or folder / "data").parent
    key = _manifest_key(plan, settings_key(corpora, recipe), folder, first_place)
    return key != read_record(folder.path, MANIFEST_UNIT).key


@contextlib.contextmanager
def _without_log() -> Iterator[None]:
    """What the readers have to say, they said in stage 0."""
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled


def announce(dataset: Dataset) -> None:
    counts = dataset.summary.counts
    for warning in counts.warnings:
        log.warning(warning)
    if dataset.summary.reading:
        log.info(describe_accounts(dataset.summary.reading))
    log.info(describe(counts))


def check_dataset(dataset: Dataset, recipe: Recipe, *, stop: int) -> None:
    """Refuse a data set that the stages up to `stop` cannot work with."""
    if dataset.summary.synthetic:
        log.warning(synthetic.NOTICE)
    if not dataset.clips:
        counts = dataset.summary.counts
        causes = ", ".join(f"{number} {reason}" for reason, number in counts.rejected.items())
        raise UserError(
            f"None of the {counts.recordings} recordings is usable ({causes}). "
            "`respira inspect --json` with the same settings gives the cause for each."
        )
    if stop > 1 or any(clip.case.fold is not None for clip in dataset.clips):
        check_labelled(dataset.clips)
        dataset.target.check_folds(dataset.clips, recipe.data)
    if recipe.clinical.columns and stop > 1:
        labelled = [clip for clip in dataset.clips if clip.case.fold is not None]
        recipe.clinical.check(CaseTable.of(labelled, dataset.source))
    _check_fusion(dataset, recipe)


def _check_fusion(dataset: Dataset, recipe: Recipe) -> None:
    fusion, sounds = recipe.fusion, dataset.sounds
    if len(sounds) < 2:
        return
    if fusion.weights and (lacking := set(sounds) - set(fusion.weights)):
        raise UserError(
            f"The fusion has no weight for '{min(lacking)}'. Give it one, or leave it out with data.sounds."
        )
    if left_out := sorted(fusion.variants.keys() - fusion.variants_for(sounds).keys()):
        log.warning(f"Left out, for lack of a weight for each of {', '.join(sounds)}: {', '.join(left_out)}.")
