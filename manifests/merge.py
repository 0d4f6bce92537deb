"""Read one or more corpora into one list in which every case has one label, and every subject one split and fold."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError, suggest
from manifests.account import Account, Choice
from manifests.clip import Case
from manifests.corpora import CORPORA, marks, reader_for, settings
from manifests.corpora.reading import KEYWORDS, ROW, UNNAMED_SOUND, Data, Reading
from manifests.corpora.table.columns import SUBJECT
from manifests.corpora.table.rows import with_added_columns
from manifests.corpora.table.spans import START
from manifests.recording import DEV, TEST, Recording, sound_name
from manifests.tables import Source, Table, find_column, source_path

log = logging.getLogger("respira")
SOURCE_COLUMNS = ("corpus", "source", "site")
OWN_KINDS = frozenset({"table", "folders", "kaldi"})
OF_SEVERAL_RELEASES = ("dicova", "sprsound")


@dataclass(frozen=True)
class Corpus:
    """`name` goes before its ids where there are several."""

    source: Source
    path: Path
    kind: str
    name: str

    @property
    def tag(self) -> str:
        """What its recordings are marked with. Conventions go by that, so one's own `icbhi.csv` is no `icbhi`."""
        is_borrowed = self.kind in OWN_KINDS and self.name in CORPORA.keys() - OWN_KINDS
        return f"{self.name}-{self.kind}" if is_borrowed else self.name


@dataclass(frozen=True)
class Study:
    """The recordings of all corpora, how each corpus was read, and what its reader counted."""

    recordings: list[Recording]
    accounts: tuple[Account, ...]
    tallies: Counter[str]


def read_corpora(paths: Sequence[Source], reading: Reading) -> list[Recording]:
    return read_study(paths, reading).recordings


def read_study(paths: Sequence[Source], reading: Reading) -> Study:
    """With several corpora, subjects become `<corpus>/<subject>`, and `corpus` is a covariate."""
    data = reading.data
    corpora = _corpora(paths, data)
    settings.refuse_unused({corpus.path: corpus.kind for corpus in corpora}, _readers(data), reading)
    several = len({corpus.name for corpus in corpora}) > 1
    reading = replace(reading, tallies=Counter())
    # A sound that nothing names stays blank until all corpora are read.
    readings = [replace(reading, unnamed_sound="", choices=[]) for _ in corpora]
    parts = [_read(corpus, each) for corpus, each in zip(corpora, readings, strict=True)]
    sound, why = _name_for_unnamed([recording for part in parts for recording in part], reading)
    recordings = []
    for corpus, each, part in zip(corpora, readings, parts, strict=True):
        if any(not recording.sound for recording in part):
            each.note("sound", f"'{sound}'", why)
        recordings += [_of_corpus(replace(r, sound=r.sound or sound), corpus, several) for r in part]
    recordings = _with_chosen_sounds(_combined(recordings, corpora), data)
    if data.test:
        recordings = _name_test_set(recordings, data.test, corpora)
    for name in dict.fromkeys(corpus.tag for corpus in corpora if several):
        if len(labels := {r.label for r in recordings if r.corpus == name} - {None}) == 1:
            side = "negatives" if 0 in labels else "positives"
            log.warning(f"{name} gives only {side}, so a model can score well by learning the corpus.")
    settings.refuse_without_effect(recordings, reading)
    accounts = (_account(c, part, each, recordings) for c, each, part in zip(corpora, readings, parts, strict=True))
    return Study(_agreed(recordings), tuple(accounts), reading.tallies)


def read_rows(source: Source, reading: Reading) -> list[Recording]:
    """The recordings of a table that is only to be scored, so its splits and folds need not agree."""
    settings.refuse_unused({source_path(source): "table"}, _readers(reading.data), reading)
    recordings = _read(Corpus(source, source_path(source), "table", "table"), replace(reading, unnamed_sound=""))
    sound, _ = _name_for_unnamed(recordings, reading)
    return _with_chosen_sounds([replace(r, sound=r.sound or sound) for r in recordings], reading.data)


def applicable(training: Data, source: Source, reading: Reading) -> dict[str, Any]:
    """Those of a training run's `data.*` settings that fit a new source: it has their columns, files and paths."""
    kind, path = reader_for(source, reading.data), source_path(source)
    idle = {*settings.unused(training, _readers(training)[kind]), *settings.OF_FOLDS, "test", "target", "split", "fold"}
    kept = {name: getattr(training, name) for name in settings.given(training) if name not in idle}
    for name in {"audio", "join", "annotations"} & kept.keys():  # never the training site's own files
        if os.path.isabs(kept[name]) or not ((path if path.is_dir() else path.parent) / kept[name]).exists():
            kept = {other: value for other, value in kept.items() if other not in (name, f"{name}_on")}
    if kind not in ("table", "folders"):
        return kept
    layout, columns = {name: getattr(reading.data, name) for name in settings.given(reading.data)}, []
    for names in (["encoding"], ["path"], ["pattern"], ["join", "join_on"] + ["subject", "case"] * ("join" in kept)):
        trial = {name: kept[name] for name in names if name in kept} | layout
        try:
            opened = CORPORA[kind].open_table(source, replace(reading, data=Data(**trial), choices=[]))
            layout, columns = trial, with_added_columns(*opened).columns
        except UserError:
            kept = {name: value for name, value in kept.items() if name not in names[:2]}
    words = {ROW, "subject"} if find_column(columns, *SUBJECT) else {*KEYWORDS} - {"folder" * (kind == "table")}
    for name in {"label", "subject", "case", "sound", "start", "end", "duration", "source"} & kept.keys():
        is_word = kept[name] in (words if name == "subject" else KEYWORDS) or (
            name == "label" and "annotations" in kept
        )
        if not (is_word or all(find_column(columns, part) for part in kept[name].split(","))):
            del kept[name]
    has_times = any(START.search(column) for column in columns) or "start" in kept
    return {name: value for name, value in kept.items() if name != "time_unit" or has_times}


def _readers(data: Data) -> settings.Readers:
    """A reader whose `SETTINGS` depend on the others gives them as `settings(data)`."""
    return {
        kind: reader.settings(data) if hasattr(reader, "settings") else getattr(reader, "SETTINGS", None)
        for kind, reader in CORPORA.items()
    }


def _read(corpus: Corpus, reading: Reading) -> list[Recording]:
    reader, data = CORPORA[corpus.kind], reading.data
    if lister := reading.lister or (marks.marked_cases if data.annotations else None):
        return settings.apply_common(lister(corpus.source, reader, reading), data)
    recordings = list(reader.read(corpus.source, reading))
    if reading.labels and corpus.kind in OWN_KINDS and all(recording.label is None for recording in recordings):
        marks.hint_at_label_files(corpus.path, recordings, reading)
    return settings.apply_common(recordings, data)


def _name_for_unnamed(recordings: Sequence[Recording], reading: Reading) -> tuple[str, str]:
    """The name for the recordings whose sound is blank, and the reason for it."""
    chosen = reading.data.sounds
    named = {recording.sound for recording in recordings if not chosen or recording.sound in chosen} - {""}
    if len(chosen) == 1 and not any(recording.sound for recording in recordings):
        return sound_name(chosen[0]), "data.sounds"
    if reading.unnamed_sound != UNNAMED_SOUND:
        return reading.unnamed_sound, "as this experiment or its cleaning calls them"
    if all(recording.sound for recording in recordings) or not (len(named) == 1 or "cough" in named):
        return UNNAMED_SOUND, "nothing says what they are"
    # Else no model would learn from both.
    sound = "cough" if "cough" in named else min(named)
    log.warning(f"Some recordings name no sound, and count as '{sound}' like others. If not, list their sound.")
    return sound, "like the other recordings"


def _with_chosen_sounds(recordings: list[Recording], data: Data) -> list[Recording]:
    present = sorted({recording.sound for recording in recordings})
    for sound in sorted(set(data.sounds) - set(present)):
        raise UserError(f"data.sounds: there is no recording of '{sound}'. {suggest(sound, present)}")
    return [recording for recording in recordings if not data.sounds or recording.sound in data.sounds]


def _combined(recordings: list[Recording], corpora: Sequence[Corpus]) -> list[Recording]:
    """A reader may say with `combine` how several of its releases become one corpus."""
    for kind, count in Counter(corpus.kind for corpus in corpora).items():
        if count > 1 and hasattr(CORPORA[kind], "combine"):
            own = CORPORA[kind].combine([recording for recording in recordings if recording.corpus == kind])
            recordings = [recording for recording in recordings if recording.corpus != kind] + own
    return recordings


def _account(corpus: Corpus, own: Sequence[Recording], reading: Reading, merged: Sequence[Recording]) -> Account:
    """What the reader said, and for the roles of which it said nothing, what its recordings show."""
    has_cases, has_spans = any(r.case for r in own), any(r.is_span for r in own)
    people = ("the corpus's own ids",) if any(r.is_person for r in own) else ("each file", "nothing names people")
    shown = [
        Choice("subject", *people),
        Choice("case", "each subject" if not has_cases else "each span" if has_spans else "each file"),
        Choice("sound", ", ".join(sorted({recording.sound for recording in own}))),
    ]
    if reading.labels:
        shown.append(Choice("label", "the corpus's own" if any(r.is_scored for r in own) else "none"))
    if any(r.split == TEST and r.corpus == corpus.tag for r in merged):
        shown.append(Choice("split", "has a test set", "data.test" if reading.data.test else "its own"))
    if any(recording.fold is not None for recording in own):
        shown.append(Choice("fold", "the corpus's own"))
    if unused := settings.unused(reading.data, _readers(reading.data)[corpus.kind]):
        shown.append(Choice("not used", ", ".join(f"data.{name}" for name in unused), "of no use to this corpus"))
    return Account.of(str(corpus.path), corpus.kind, [*shown, *reading.choices])


def read_without_spans(paths: Sequence[Source], reading: Reading, listed: Sequence[Recording]) -> list[Recording]:
    """The development files that a corpus with spans gives none of. A reader may list them as `without_spans`."""
    corpora = _corpora(paths, reading.data)
    several = len({corpus.name for corpus in corpora}) > 1
    developed = {recording.corpus for recording in listed if recording.split == DEV and recording.is_span}
    return [
        _of_corpus(recording, corpus, several)
        for corpus in corpora
        if corpus.tag in developed and hasattr(CORPORA[corpus.kind], "without_spans")
        for recording in CORPORA[corpus.kind].without_spans(corpus.source, reading)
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


def _of_corpus(recording: Recording, corpus: Corpus, is_one_of_several: bool) -> Recording:
    subject, case = " ".join(recording.subject.split()), " ".join(recording.case.split())
    case = "" if case == subject and not recording.is_person else case
    if is_one_of_several:
        subject, case = f"{corpus.name}/{subject}", case and f"{corpus.name}/{case}"
        recording = replace(recording, covariates=recording.covariates | {"corpus": corpus.name})
    return replace(recording, subject=subject, case=case, corpus=corpus.tag)


def _corpora(paths: Sequence[Source], data: Data) -> list[Corpus]:
    """A corpus is named for its kind; one's own, among others, for its file. A challenge's releases are one corpus."""
    sources = dict.fromkeys(x if isinstance(x, Table) else Path(os.path.abspath(x)) for x in paths)
    kinds = {source: reader_for(source, data) for source in sources}
    corpora: list[Corpus] = []
    for path, kind in kinds.items():
        name = source_path(path).stem if kind in OWN_KINDS and len(kinds) > 1 else kind
        is_taken = name in [corpus.name for corpus in corpora] and kind not in OF_SEVERAL_RELEASES
        if is_taken or (kind in OWN_KINDS and name in set(kinds.values()) - OWN_KINDS):
            name = f"{name}-{len(corpora) + 1}"
        corpora.append(Corpus(path, source_path(path), kind, name))
    return corpora


def _name_test_set(recordings: list[Recording], test: str, corpora: Sequence[Corpus]) -> list[Recording]:
    """A corpus with a test part of its own gives that part. Any other is tested whole."""
    tags = {name: corpus.tag for corpus in corpora for name in (corpus.name, corpus.path.name, str(corpus.path))}
    name = tags.get(os.path.abspath(test)) or tags.get(test)
    if name is None:
        raise UserError(f"data.test={test} is none of the corpora. {suggest(test, [c.name for c in corpora])}")
    has_part = any(r.corpus == name and r.split == TEST for r in recordings)
    return [replace(r, split=DEV if r.corpus != name else r.split if has_part else TEST) for r in recordings]


def _agreed(recordings: list[Recording]) -> list[Recording]:
    """Refuse a case of two subjects or labels, and a subject of two splits or folds. One fold holds for its subject."""
    seen: dict[tuple[str, str], Recording] = {}
    for recording in recordings:
        of_case = {"subject": "Give each case one subject", "label": "Give it one label, or set data.case=row"}
        for what in (*of_case, "split", "fold"):
            if getattr(recording, what) is None or (recording.refused and what == "split"):
                continue
            unit, name = ("case", recording.case_id) if what in of_case else ("subject", recording.subject)
            first = seen.setdefault((name, what), recording)
            if getattr(first, what) != getattr(recording, what):
                remedy = of_case.get(what, f"Give each subject one {what}, or set data.{what}=none")
                raise UserError(
                    f"The {unit} '{name}' has the {what} {getattr(first, what)} for {first.name} and "
                    f"{getattr(recording, what)} for {recording.name}. {remedy}."
                )
    return [replace(r, fold=seen.get((r.subject, "fold"), r).fold) for r in recordings]
