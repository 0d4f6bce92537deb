"""SPRSound, as released for BioCAS 2022: children's lung sounds, labelled by record and by timed event."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.events.event import Event
from audio_frontend.files import find_audio, is_hidden
from manifests.corpora.marks import with_marks
from manifests.corpora.reading import LABEL_SETTINGS, Conventions, Data, Reading
from manifests.corpora.tasks import LUNG, CorpusTask, chosen_task, cut
from manifests.recording import DEV, TEST, Recording
from manifests.text import decode, parse_json, read_bytes
from manifests.values import parse_number

log = logging.getLogger("respira")
EVENT, RECORD = "event_type", "record_annotation"
NORMAL, ADVENTITIOUS, POOR = "Normal", "Adventitious", "Poor Quality"
ADVENTITIOUS_EVENTS = ("Rhonchi", "Wheeze", "Stridor", "Coarse Crackle", "Fine Crackle", "Wheeze+Crackle")
ADVENTITIOUS_RECORDS = ("CAS", "DAS", "CAS & DAS")
OF_EVENTS = {"continuous": (*ADVENTITIOUS_EVENTS[:3], "Wheeze+Crackle"), "discontinuous": ADVENTITIOUS_EVENTS[3:]}
OF_RECORDS = {"continuous": ("CAS", "CAS & DAS"), "discontinuous": ("DAS", "CAS & DAS")}
TASKS = {
    "1-1": CorpusTask(EVENT, (NORMAL, ADVENTITIOUS), dict.fromkeys(ADVENTITIOUS_EVENTS, ADVENTITIOUS)),
    "1-2": CorpusTask(EVENT, (NORMAL, *ADVENTITIOUS_EVENTS), findings=OF_EVENTS),
    "2-1": CorpusTask(RECORD, (NORMAL, ADVENTITIOUS, POOR), dict.fromkeys(ADVENTITIOUS_RECORDS, ADVENTITIOUS)),
    "2-2": CorpusTask(RECORD, (NORMAL, *ADVENTITIOUS_RECORDS, POOR), findings=OF_RECORDS),
}
PART = re.compile(r"(train|test)(20\d\d)?_wav")
FIRST_YEAR = "2022"
SEXES = {"0": "male", "1": "female"}
SETTINGS = LABEL_SETTINGS | {"task"}
Events = list[tuple[float, float, str]]


def _parts(path: Path) -> list[tuple[str, Path, Path]]:
    """Each split's folders of audio and of annotations. Later years count only where the first release is absent."""
    parts: dict[str, dict[str, tuple[str, Path, Path]]] = {}
    for root in (*sorted(path.glob("BioCAS20[0-9][0-9]")), path):
        for audio in sorted(root.glob("*_wav")):
            if (match := PART.fullmatch(audio.name)) and audio.is_dir():
                split = DEV if match[1] == "train" else TEST
                annotations = root / f"{audio.name.removesuffix('_wav')}_json"
                parts.setdefault(match[2] or FIRST_YEAR, {})[split] = (split, audio, annotations)
    years = [FIRST_YEAR] if FIRST_YEAR in parts else sorted(parts)
    return [parts[year][split] for year in years for split in (DEV, TEST) if split in parts[year]]


def detect(path: Path) -> bool:
    return any(_is_named_so(file) for _, _, annotations in _parts(path) for file in annotations.rglob("*.json"))


def conventions(data: Data) -> Conventions:
    task = chosen_task("SPRSound", TASKS, data.task)
    declared = task.conventions(data, ignore=(RECORD, EVENT), challenge="sprsound")
    return replace(declared, unscored=tuple(name for name in declared.classes if name.casefold() == POOR.casefold()))


def read(path: Path, reading: Reading) -> list[Recording]:
    """Tasks 1-1 and 1-2 give the events. Tasks 2-1 and 2-2 give every record whole, with or without events."""
    task = chosen_task("SPRSound", TASKS, reading.data.task or ("2-2" if reading.several_labels else None))
    records = list(_records(path, reading))
    if task.column == RECORD:
        return task.labelled(path, [whole for whole, _ in records], reading)
    if eventless := sum(not events for _, events in records):
        log.warning(f"SPRSound: {eventless} records without events serve pretraining. data.task=2-2 scores them.")
    spans = [cut(whole, *event, column=EVENT) for whole, events in records for event in events or ()]
    return task.labelled(path, spans, reading)


def read_events(path: Path, reading: Reading) -> list[Recording]:
    """Every record whole, those of poor quality too. The kinds that no setting names are one class."""
    files = [(x, None if own is None else [Event(*each) for each in own]) for x, own in _records(path, reading)]
    return with_marks(files, reading, background=NORMAL, others=ADVENTITIOUS)


def combine(recordings: Sequence[Recording]) -> list[Recording]:
    """Several years are one corpus. A later test set is no test of the children that were trained on."""
    trained_on = {recording.subject for recording in recordings if recording.split == DEV}
    kept = [recording for recording in recordings if recording.split == DEV or recording.subject not in trained_on]
    if known := len(recordings) - len(kept):
        log.warning(f"SPRSound: {known} test cases are passed over, since their children are in the training set.")
    return kept


def without_spans(path: Path, reading: Reading) -> Iterator[Recording]:
    """The training records that a task on events passes over. Pretraining hears them."""
    for whole, events in _records(path, reading, quiet=True):
        if whole.split == DEV and not events:
            yield Recording(whole.subject, LUNG, whole.path)


def _is_named_so(file: Path) -> bool:
    return file.stem.count("_") == 4 and not is_hidden(file.name)


def _records(path: Path, reading: Reading, *, quiet: bool = False) -> Iterator[tuple[Recording, Events | None]]:
    """Each record, and its events if it is annotated. The intra test is left out: it is no test of new children."""
    parts = _parts(path)
    reading.note("files", "those in " + ", ".join(audio.name for _, audio, _ in parts))
    files = {audio: {f.stem: f for f in find_audio(audio) if _is_named_so(f)} for _, audio, _ in parts}
    trained_on = {stem.split("_")[0] for split, audio, _ in parts if split == DEV for stem in files[audio]} - {""}
    intra = 0
    for split, audio, folder in parts:
        annotations = {file.stem: file for file in sorted(folder.rglob("*.json")) if _is_named_so(file)}
        for stem in sorted(files[audio].keys() | annotations.keys()):
            annotation = annotations.get(stem)
            is_listed_as_intra = annotation is not None and "intra" in annotation.parent.name
            if split == TEST and (is_listed_as_intra or stem.split("_")[0] in trained_on):
                intra += 1
                continue
            verdict, events = _annotation(annotation, reading) if annotation else ("", None)
            child, age, sex, spot, _ = stem.split("_")
            covariates = {"age": age, "sex": SEXES.get(sex, sex), "spot": spot, RECORD: verdict}
            file = str(files[audio].get(stem, audio / f"{stem}.wav"))
            yield Recording(child or stem, LUNG, file, split=split, covariates=covariates, case=stem), events
    if intra and not quiet:
        log.warning(
            f"SPRSound: {intra} records of the intra test are passed over, since their children are in the training "
            "set. The test set is the inter test, of new children."
        )


def _annotation(path: Path, reading: Reading) -> tuple[str, Events]:
    """The record's label, and the start and end in seconds and the type of each event, in order of time."""
    content = parse_json(decode(read_bytes(path, reading.limits), path), str(path), reading.limits)
    damaged = UserError(f"{path} is not an SPRSound annotation, with a start, end and type for each event. Restore it.")
    try:
        verdict = str(content.get(RECORD) or content.get("recording_annotation") or "")
        listed = [(event["start"], event["end"], event["type"]) for event in content.get("event_annotation") or []]
    except (AttributeError, KeyError, TypeError):
        raise damaged from None
    events = []
    for start_text, end_text, kind in listed:
        start_ms, end_ms = parse_number(str(start_text)), parse_number(str(end_text))
        if start_ms is None or end_ms is None or not 0 <= start_ms <= end_ms < 1e9:
            raise damaged
        events.append((start_ms / 1000, end_ms / 1000, str(kind)))
    return verdict, sorted(events)
