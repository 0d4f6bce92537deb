"""What a command's AUDIO arguments stand for: files, folders, tables, corpora and arrays."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.errors import UserError, suggest
from audio_frontend.files import find_audio
from audio_frontend.spans import Span
from manifests.corpora import CORPORA
from manifests.corpora.reading import UNNAMED_SOUND, Data, Reading
from manifests.corpora.settings import given
from manifests.corpora.table.people import EACH_FILE
from manifests.merge import applicable, read_corpora, read_rows
from manifests.recording import Recording, sound_name
from manifests.screening import check_spans
from manifests.tables import TABLE_SUFFIXES, as_source, source_path
from manifests.tables.memory import audio_items, is_path, is_table

log = logging.getLogger("respira")
WHOLE: Span = (None, None)
GUESS = "cough"
"""The one sound that respira can tell by ear."""
OTHER_NAME = {"breathing": "breath", "speech": "counting"}
OF_LABELS = {"positive", "negative", "classes", "sounds", "annotations"}
"""Settings of a training run that would choose among a table's rows."""
CORPORA_OF_SPANS = ("sprsound", "icbhi", "kauh")


@dataclass(frozen=True)
class Packed:
    """A file inside an archive."""

    archive: Path
    member: str


@dataclass(frozen=True, eq=False)
class Array:
    samples: np.ndarray
    rate: int


@dataclass(frozen=True)
class Request:
    """A recording to be heard. A row of a table of people has its `case`, and the table's last row `ends_table`.

    With `is_guess`, nothing names its sound among a model's several.
    """

    name: str
    sound: str
    source: Path | Packed | Array
    span: Span = WHOLE
    case: str | None = None
    ends_table: bool = False
    covariates: Mapping[str, str] = field(default_factory=dict, compare=False)
    is_guess: bool = False


def audio_files(paths: Iterable[Path]) -> list[Path]:
    """A folder stands for the recordings under it. A file is tried whatever its extension."""
    files = []
    for path in paths:
        if not path.is_dir():
            files += [] if path.name.startswith(("._", ".DS_")) else [path]
        elif found := find_audio(path):
            files += found
        else:
            raise UserError(f"{path} holds no recordings. Give audio files, or a folder that has some.")
    return files


def requests_for(
    audio: Any,
    reading: Reading,
    sounds: Sequence[str],
    *,
    sound: str | None = None,
    sample_rate: int | None = None,
    whole_files: bool = False,
    training: Data | None = None,
) -> list[Request]:
    """One request for each file, row or array, in their order.

    `sounds` are those that the model tells apart, if any. With `whole_files`, a stethoscope corpus gives its files
    and not its cases. `training` are the `data.*` settings of the model's run.
    """
    sound = _known_sound(sound, sounds)
    requests = []
    has_table = False
    for number, item in enumerate(audio_items(audio)):
        if not is_path(item) and not is_table(item):
            requests.append(_request(f"array {number}", _array(item, sample_rate), sounds, sound))
        elif (recordings := listed_recordings(item, reading, whole_files, training)) is not None:
            has_table = True
            check_spans(recordings, reading.limits)
            requests += requests_of(recordings, sounds, sound)
        else:
            requests += [_request(str(path), path, sounds, sound) for path in audio_files([Path(item)])]
    if not has_table and (idle := given(reading.data)):
        log.warning(f"data.{idle[0]} says how a table or a corpus is read, and does nothing for plain audio.")
    return requests


def _array(item: Any, rate: int | None) -> Array:
    if not hasattr(item, "shape") or len(item.shape) not in (1, 2) or rate is None:
        raise UserError("Give paths, or arrays of (samples,) or (channels, samples) with their sample_rate.")
    is_tensor = hasattr(item, "detach")
    return Array(item.detach().cpu().float().numpy() if is_tensor else np.asarray(item), rate)


def listed_recordings(
    item: Any, reading: Reading, whole_files: bool = False, training: Data | None = None
) -> list[Recording] | None:
    """The rows of a table, or of a corpus whose cases cannot be found by walking its folder. None for plain audio.

    A table is read as the `training` data was, where that fits it. A folder takes only its pattern from there, so that
    none of its files is passed over.
    """
    source = as_source(item)
    path, data = source_path(source), reading.data
    is_folder = is_path(item) and path.is_dir()
    if is_path(item) and not is_folder and not path.name.lower().endswith((*TABLE_SUFFIXES, "selections.txt")):
        return None
    if training and (training.pattern or not is_folder):
        fitting = applicable(training, source, reading)
        names = fitting.keys() & {"pattern"} if is_folder else fitting.keys() - OF_LABELS
        names -= {*given(data), *["subject"] * (training.subject == EACH_FILE)}
        reading = replace(reading, data=replace(data, **{name: fitting[name] for name in names}))
    if not is_folder:
        return read_rows(source, reading)
    is_corpus = any((path / name).is_file() for name in ("wav.scp", "combined_data.csv"))
    is_corpus |= not whole_files and any(CORPORA[name].detect(path) for name in CORPORA_OF_SPANS)
    return read_corpora([path], reading) if is_corpus or data.annotations or data.join or reading.data.pattern else None


def _known_sound(sound: str | None, sounds: Sequence[str]) -> str | None:
    """The model's name for the sound that the user named."""
    if sound is None:
        return None
    if list(sounds) == [UNNAMED_SOUND]:  # its training data did not say what it is
        return UNNAMED_SOUND
    sound = sound_name(sound)
    if sounds and sound not in sounds:
        raise UserError(f"This model does not score '{sound}'. {suggest(sound, sounds)}")
    return sound


def requests_of(recordings: Sequence[Recording], sounds: Sequence[str], sound: str | None) -> list[Request]:
    """Rows that name no sound are the model's. A model of an unnamed sound takes rows of any one sound."""
    sound = _known_sound(sound, sounds)
    listed = {recording.sound for recording in recordings}
    names = {UNNAMED_SOUND: sound or _only(sounds)}
    if list(sounds) == [UNNAMED_SOUND] and len(listed) == 1:
        names = dict.fromkeys(listed, UNNAMED_SOUND)
    elif UNNAMED_SOUND in sounds and not sound:
        names = {}
    has_people = any(recording.is_person for recording in recordings)
    rows = [
        Request(
            name=recording.name,
            sound=(named := names.get(recording.sound, recording.sound)) or GUESS,
            source=Packed(Path(recording.path), recording.member) if recording.member else Path(recording.path),
            span=recording.span,
            case=recording.case_id if has_people else None,
            covariates=recording.covariates,
            is_guess=not named,
        )
        for recording in recordings
    ]
    return [*rows[:-1], replace(rows[-1], ends_table=True)] if rows else []


def _only(sounds: Sequence[str]) -> str | None:
    """The sound of any recording, where there is no choice."""
    return None if len(sounds) > 1 else next(iter(sounds), GUESS)


def _request(name: str, source: Path | Array, sounds: Sequence[str], sound: str | None) -> Request:
    """Among several sounds, a file's name or else its folder's may say which it is."""
    sound = sound or _only(sounds)
    if isinstance(source, Path):
        for part in (source.stem, source.parent.name):
            words = sound_name(part) if any(map(str.isalnum, part)) else ""
            named = [each for each in sounds if each in words or OTHER_NAME.get(each, each) in words]
            sound = sound or max(named, key=len, default=None)
    return Request(name, sound or GUESS, source, is_guess=not sound)
