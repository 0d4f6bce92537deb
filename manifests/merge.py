"""Read one or more corpora into one list in which every case has one label, and every subject one split and fold."""

import logging
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from audio_frontend.errors import UserError, suggest
from manifests.clip import Case
from manifests.corpora import CORPORA, detect_corpus, marked
from manifests.corpora.reading import Data, Reading
from manifests.recording import DEV, TEST, Recording

log = logging.getLogger("respira")
SOURCE_COLUMNS = ("corpus", "source", "site")


def read_corpora(paths: Sequence[Path], reading: Reading) -> list[Recording]:
    """With several corpora, subjects become `<corpus>/<subject>`, and `corpus` is a covariate."""
    paths = list(dict.fromkeys(Path(os.path.abspath(path)) for path in paths))
    kinds = [detect_corpus(path) for path in paths]
    names = _names(paths, kinds)
    several, recordings = len(set(names)) > 1, []
    for path, kind, name in zip(paths, kinds, names, strict=True):
        recordings += [_of_corpus(found, name, several) for found in _read(path, kind, reading)]
    if reading.data.sounds:
        present = sorted({recording.sound for recording in recordings})
        for sound in set(reading.data.sounds) - set(present):
            raise UserError(f"data.sounds: there is no recording of '{sound}'. {suggest(sound, present)}")
        recordings = [recording for recording in recordings if recording.sound in reading.data.sounds]
    if reading.data.test:
        recordings = _name_test_set(recordings, reading.data.test, dict(zip(paths, names, strict=True)))
    if several:
        _warn_of_one_class(recordings)
    _check_cases(recordings)
    return _agree_within_subjects(recordings)


def _read(path: Path, kind: str, reading: Reading) -> list[Recording]:
    if reading.data.annotations:
        return marked.marked_cases(path, list(CORPORA[kind].read(path, marked.without_labels(reading))), reading)
    return list(CORPORA[kind].read(path, reading))


def read_without_spans(paths: Sequence[Path], reading: Reading, listed: Sequence[Recording]) -> list[Recording]:
    """The development files that a corpus with spans gives none of. A reader may list them as `without_spans`."""
    paths = list(dict.fromkeys(Path(os.path.abspath(path)) for path in paths))
    kinds = [detect_corpus(path) for path in paths]
    names = _names(paths, kinds)
    developed = {recording.corpus for recording in listed if recording.split == DEV}
    return [
        _of_corpus(recording, name, len(set(names)) > 1)
        for path, kind, name in zip(paths, kinds, names, strict=True)
        if name in developed and hasattr(CORPORA[kind], "without_spans")
        for recording in CORPORA[kind].without_spans(path, reading)
    ]


def source_column(recordings: Sequence[Recording] | Sequence[Case], data: Data) -> str | None:
    """The covariate that says where a recording came from, if it differs between the scored subjects."""
    values = defaultdict(set)
    for recording in recordings:
        if recording.is_scored:
            for column, value in recording.covariates.items():
                values[column].add(value.casefold())
    if data.source and data.source.lower() not in values:
        raise UserError(f"data.source: there is no column '{data.source}'. {suggest(data.source, values)}")
    return data.source.lower() if data.source else next((c for c in SOURCE_COLUMNS if len(values[c]) > 1), None)


def _of_corpus(recording: Recording, name: str, is_one_of_several: bool) -> Recording:
    subject = " ".join(recording.subject.split())
    case = " ".join(recording.case.split())
    if case == subject and not recording.is_person:
        case = ""
    if not is_one_of_several:
        return replace(recording, subject=subject, case=case, corpus=name)
    covariates = recording.covariates | {"corpus": name}
    case = f"{name}/{case}" if case else ""
    return replace(recording, subject=f"{name}/{subject}", case=case, covariates=covariates, corpus=name)


def _names(paths: list[Path], kinds: list[str]) -> list[str]:
    """A corpus is named for its kind; one's own, among others, for its folder. DiCOVA's releases are one corpus."""
    if len(paths) == 1:
        return kinds
    names: list[str] = []
    for path, kind in zip(paths, kinds, strict=True):
        name = path.stem if kind in ("table", "folders", "kaldi") else kind
        names.append(f"{name}-{len(names) + 1}" if name in names and kind != "dicova" else name)
    return names


def _name_test_set(recordings: list[Recording], test: str, names: dict[Path, str]) -> list[Recording]:
    """A corpus with a test part of its own gives that part. Any other is tested whole."""
    name = names.get(Path(os.path.abspath(test))) or {path.name: name for path, name in names.items()}.get(test, test)
    if name not in names.values():
        raise UserError(f"data.test={test} is none of the corpora. {suggest(test, names.values())}")
    has_part = any(r.corpus == name and r.split == TEST for r in recordings)
    return [
        replace(r, split=TEST if r.corpus == name and (r.split == TEST or not has_part) else DEV) for r in recordings
    ]


def _warn_of_one_class(recordings: list[Recording]) -> None:
    for name in sorted({recording.corpus for recording in recordings}):
        if len(labels := {r.label for r in recordings if r.corpus == name} - {None}) == 1:
            side = "negatives" if 0 in labels else "positives"
            log.warning(f"{name} gives only {side}, so a model can score well by learning the corpus.")


def _check_cases(recordings: list[Recording]) -> None:
    owners: dict[str, Recording] = {}
    labelled: dict[str, Recording] = {}
    for recording in recordings:
        owner = owners.setdefault(recording.case_id, recording)
        if owner.subject != recording.subject:
            raise UserError(
                f"The case '{recording.case_id}' belongs to both '{owner.subject}' and '{recording.subject}' "
                f"({recording.name}). Give each case one subject."
            )
        if recording.label is None:
            continue
        first = labelled.setdefault(recording.case_id, recording)
        if first.label != recording.label:
            remedy = "Give each case one label" if first.case else "Give each subject one label, or set data.case=row"
            raise UserError(
                f"{'Case' if first.case else 'Subject'} '{first.case_id}' has the label {first.label} for "
                f"{first.name} and {recording.label} for {recording.name}. {remedy}."
            )


def _agree_within_subjects(recordings: list[Recording]) -> list[Recording]:
    seen: dict[tuple[str, str], Recording] = {}
    for recording in recordings:
        for what in ("split", "fold"):
            if getattr(recording, what) is None or (recording.refused and what == "split"):
                continue
            first = seen.setdefault((recording.subject, what), recording)
            if getattr(first, what) != getattr(recording, what):
                raise UserError(
                    f"Subject '{recording.subject}' has the {what} {getattr(first, what)} for {first.name} and "
                    f"{getattr(recording, what)} for {recording.name}. Give each subject one {what}, or set "
                    f"data.{what}=none."
                )
    return [replace(r, fold=seen.get((r.subject, "fold"), r).fold) for r in recordings]
