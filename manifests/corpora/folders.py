"""Folders named for the classes, or any other folder of audio, which is then unlabelled."""

from collections.abc import Iterator
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import find_audio
from manifests.corpora.reading import Reading
from manifests.labels import WORDS, resolve_labels
from manifests.recording import Recording, subjects_from_names


def detect(path: Path) -> bool:
    return bool(find_audio(path))


def read(path: Path, reading: Reading) -> Iterator[Recording]:
    files = [file.relative_to(path) for file in find_audio(path)]
    classes = [file.parts[0] if len(file.parts) > 1 else "" for file in files]
    names, data = {name.casefold() for name in classes}, reading.data
    if names & {word.casefold() for word in data.positive} or (len(names & set(WORDS)) > 0 and not data.positive):
        labels = resolve_labels(classes, lambda i: str(path / classes[i]), data.positive, data.negative)
    elif data.positive and len(names) == 2 and "" not in names and not data.label:
        raise UserError(
            f"{path} has no folder '{data.positive[0]}'. Set data.positive to {' or '.join(sorted(names))}."
        )
    else:
        labels = [None] * len(files)
    for file, subject, label in zip(files, subjects_from_names(files), labels, strict=True):
        yield Recording(subject, "cough", str(path / file), label, is_person=False)
