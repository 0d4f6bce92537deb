"""Read a corpus and screen it. Stage 0 and `respira inspect` both do this."""

import codecs
import logging
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from audio_frontend.cleaning import Cleaning
from audio_frontend.errors import UserError
from audio_frontend.files import check_outputs, write_bytes
from audio_frontend.settings import Count, Limits
from downstream.targets import LabelType
from manifests.account import Account
from manifests.copies import Reject, Screened, gather
from manifests.corpora import conventions_of, passed_over
from manifests.corpora.reading import Conventions, Data, Reading
from manifests.corpora.table import CORRECTED
from manifests.counts import Counts, count
from manifests.merge import read_study, source_column
from manifests.own_form import own_rows
from manifests.recording import Recording
from manifests.screening import Shard, check_spans, screen
from manifests.sharding import Layout, lay_out
from manifests.tables import csv_text
from respira.engine.jobs import Jobs
from respira.engine.keys import digest
from respira.engine.units import Unit
from respira.recipe.reader import apply_overrides, build
from respira.tasks import for_task, target_of

log = logging.getLogger("respira")


@dataclass(frozen=True)
class Inspecting:
    data: Data = field(default_factory=Data)
    clean: Cleaning = field(default_factory=Cleaning)
    limits: Limits = field(default_factory=Limits)
    jobs: Count | None = None


@dataclass(frozen=True)
class Listing:
    """What the corpora list, before any audio is read."""

    recordings: list[Recording]
    target: LabelType
    skipped: list[Path]
    accounts: tuple[Account, ...]
    conventions: Conventions
    corrected: int

    @property
    def refused(self) -> list[Recording]:
        return [recording for recording in self.recordings if recording.refused]

    def count(self, screened: Screened) -> Counts:
        counts = count(self.recordings, screened, skipped=len(self.skipped), corrected=self.corrected)
        return self.target.count_labels(counts, screened)


@dataclass(frozen=True)
class Inspection:
    counts: Counts
    rejects: list[Reject]
    copies: list[list[str]]
    skipped: list[Path]
    accounts: tuple[Account, ...]

    def to_json(self) -> dict[str, Any]:
        rejects = [_reject_to_json(reject) for reject in self.rejects]
        skipped = [str(path) for path in self.skipped]
        lists = {"rejects": rejects, "copies": self.copies, "skipped_files": skipped}
        return asdict(self.counts) | lists | {"reading": [asdict(account) for account in self.accounts]}


def _reject_to_json(reject: Reject) -> dict[str, Any]:
    recording = reject.recording
    span = {"start": recording.start, "end": recording.end} if recording.is_span else {}
    return {"file": recording.name, "reason": reject.reason, "detail": reject.detail, **span}


def for_cleaning(reading: Reading, clean: Cleaning) -> Reading:
    """To ask for the cough detector or a segmenter is to say that unnamed recordings are coughs.

    A segmenter also does the work of `data.segmented`, for a corpus that has no segments of its own.
    """
    if clean.segmenter:
        reading = replace(reading, implied=reading.implied | {"segmented"})
    if clean.segmenter or clean.cough_threshold is not None:
        return replace(reading, unnamed_sound="cough")
    return reading


def list_corpora(corpora: Sequence[Path], reading: Reading) -> Listing:
    study = read_study(corpora, reading)
    recordings = study.recordings
    if not recordings:
        raise UserError(f"{corpora[0]} lists no recording that has audio. Check that the audio was downloaded too.")
    skipped = passed_over(corpora, recordings, reading.data)
    if skipped:
        log.info(f"{len(skipped)} files are passed over, such as {skipped[0]}. `respira inspect --json` lists them.")
    conventions = conventions_of((recording.corpus for recording in recordings), reading.data)
    target = target_of(reading.data, conventions)
    return Listing(recordings, target, skipped, study.accounts, conventions, study.tallies[CORRECTED])


def _write_table(path: Path, listing: Listing) -> None:
    """A table that is there may have been edited, so only the same one is replaced."""
    rows = own_rows(listing.recordings, listing.conventions.classes, listing.conventions.ignore)
    content = codecs.BOM_UTF8 + csv_text([list(rows[0]), *(list(row.values()) for row in rows)]).encode()  # for Excel
    if path.is_file() and path.read_bytes() not in (b"", content):
        raise UserError(f"--write would replace {path}, which holds something else. Give a new name, or move it.")
    check_outputs("--write", [path], b"")
    write_bytes(path, content)
    log.info(f"Wrote {len(rows)} rows to {path}.")


def inspect(path: Path, overrides: Sequence[str], write: Path | None = None) -> Inspection:
    """`write` gets the table as it was read."""
    if write and write.suffix.lower() != ".csv":
        raise UserError(f"--write gives CSV. Name a file such as {write.stem}.csv.")
    settings = build(Inspecting, apply_overrides({}, overrides))
    listing = list_corpora([path], for_task(for_cleaning(Reading(settings.data, settings.limits), settings.clean)))
    source_column(listing.recordings, settings.data)
    if write:
        _write_table(write, listing)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        layout = lay_out(listing.recordings)
        units = screening_units(layout, folder, settings.clean, (), settings.limits)
        if units:
            jobs = Jobs(1 if len(units) < 3 else settings.jobs)
            jobs.run(folder, units, "reading audio")
        screened = gather(folder, layout.shards, listing.refused, settings.jobs)
    for warning in screened.warnings:
        log.warning(warning)
    counts = listing.count(screened)
    return Inspection(counts, screened.rejects, screened.copies, listing.skipped, listing.accounts)


def screening_units(
    layout: Layout, folder: Path, cleaning: Cleaning, rates: tuple[int, ...], limits: Limits
) -> list[Unit]:
    check_spans(layout.recordings, limits)
    units = []
    for name, by_number in layout.numbered_shards.items():
        members = by_number.values()
        inputs = tuple((r.path, r.member, r.sound) for r in members)
        spans = tuple(r.span for r in members) if any(r.is_span for r in members) else ()
        has_gaps = max(by_number) >= len(by_number)
        shard = Shard(name, inputs, cleaning, rates, limits, spans, tuple(by_number) if has_gaps else ())
        key = digest(shard, shard.stamps())
        units.append(Unit(f"data/audio/{name}", key, partial(screen, shard, folder)))
    return units
