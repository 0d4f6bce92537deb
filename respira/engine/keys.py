"""Keys of finished work. They follow the settings that change a result, and outlast an upgrade."""

import dataclasses
import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from respira.engine.units import read_record

FIRST_FIELDS = {
    "Audit": "match subgroups prevalence shift date shuffle",
    "Augment": "copies noise snr_db shift_seconds pitch",
    "BiLstm": "kind layers cells hidden activation dropout",
    "Classifier": "kind",
    "Cleaning": "activity activity_by_sound threshold margin_ms webrtc_aggressiveness edge_ms low_pass_hz min_seconds "
    "min_sound_seconds max_clip_seconds cough_threshold segmenter segment_padding_ms",
    "Clinical": "columns",
    "Cnn": "kind channels dropout",
    "Cnn14Embedding": "kind pool augment source sample_rate",
    "Cnn4": "kind filters hidden dropout",
    "Codes": "kind pool augment source",
    "Collars": "onset_seconds offset_seconds offset_share",
    "Conventional": "kind model frames grid inner_folds",
    "Data": "label positive negative sounds source encoding test segmented min_quality folds fold_seed "
    "valid_fraction split_by",
    "Decision": "sensitivity specificity threshold",
    "Descriptors": "kind pool augment stretch_ms",
    "Ensemble": "weights fitted calibrate members",
    "FineTune": "kind encoder",
    "FrontEnd": "kind pool augment",
    "Fusion": "weights fitted calibrate variants",
    "LeNet": "kind layer filters rank dropout",
    "Limits": "audio_seconds sample_rate table_rows table_bytes nesting archive_bytes member_bytes",
    "Linear": "kind statistics penalties",
    "LogMel": "kind pool augment sample_rate fft hop window bands low_hz high_hz slaney range_db deltas normalise",
    "Mfcc": "kind pool augment sample_rate fft hop window bands low_hz high_hz slaney range_db deltas normalise "
    "coefficients",
    "Mixing": "weights fitted calibrate",
    "Neural": "kind",
    "Onnx": "kind pool augment source sample_rate input window_seconds fill output",
    "Pretrain": "config init layers per_sound updates epochs learning_rate batches_per_update ranks nodes overrides",
    "Recipe": "seed device precision launcher jobs threads slurm limits synthetic_subjects data clean pretrain "
    "features train systems ensemble fusion compare audit report sweep",
    "Recording": "subject sound path label split fold covariates member submit_as is_person refused corpus group clip "
    "samples checksum",
    "Report": "ids audio",
    "Schedule": "balance epochs updates_per_epoch batch window stride whole_clips standardise optimiser learning_rate "
    "decay weight_decay l1 time_mask feature_mask mixup valid_fraction patience",
    "Shard": "name inputs cleaning rates limits",
    "Slurm": "partition account constraint minutes memory_gb gpus parallel",
    "System": "features classifier train averaging averaged_seeds",
    "Transformers": "kind pool augment source layers sample_rate",
    "TunedCnn14": "kind source from_scratch width",
    "Units": "kind merges c",
    "Wav2Vec2": "kind pool augment source layers",
    "Waveform": "kind pool augment",
    "Whisper": "kind pool augment source layers",
}
"""By tag, the fields that each class had when it was first released. An entry never changes, and a new class gets one.

A field that came later is part of a key only where it differs from its default. So its default must give the result
that there was before it.
"""

REMOVED_FIELDS = {("Recording", "corpus"): ["group=''", "clip=''", "samples=0", "checksum=0"]}
"""By tag and field, the released fields that followed it and are gone, as they were always spelt."""

TAGS: dict[str, str] = {}
"""From `module.Class` to its tag, for each class that was renamed after its release. A test asks for the entry."""


def tag_of(cls: type) -> str:
    """What stands for a class in keys: the name that it was released under. A subclass does not inherit it."""
    return TAGS.get(f"{cls.__module__}.{cls.__qualname__}", cls.__qualname__)


def digest(*parts: object) -> str:
    """A key for settings and inputs: plain values, or dataclasses of them."""
    return hashlib.sha1(_spell(parts).encode("utf-8", "backslashreplace")).hexdigest()


def _spell(value: object) -> str:
    """`repr`, with tags for the names of classes, and without the later fields that are at their defaults."""
    if dataclasses.is_dataclass(value):
        return _spell_dataclass(value)
    text = repr(value)
    if "=" not in text:  # it holds no dataclass
        return text
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_spell(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_spell, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(_spell, value))}{',' * (len(value) == 1)})"
    return text


def _spell_dataclass(value: Any) -> str:
    cls: type = type(value)
    tag, defaults = tag_of(cls), _later_defaults(cls)
    spelt = []
    for field in dataclasses.fields(value):
        item = getattr(value, field.name)
        if field.name not in defaults or item != defaults[field.name]:
            spelt.append(f"{field.name}={_spell(item)}")
        spelt += REMOVED_FIELDS.get((tag, field.name), [])
    return f"{tag}({', '.join(spelt)})"


@cache
def _later_defaults(cls: type) -> dict[str, object]:
    """The fields that `cls` gained after its release, with their defaults.

    A user's own class has no entry, and gains the fields that its nearest base with an entry gains.
    """
    ours = next((base for base in cls.__mro__ if tag_of(base) in FIRST_FIELDS), None)
    if ours is None or not dataclasses.is_dataclass(ours):
        return {}
    later = {field.name for field in dataclasses.fields(ours)} - set(FIRST_FIELDS[tag_of(ours)].split())
    return {
        field.name: field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        for field in dataclasses.fields(cls)
        if field.name in later
    }


def key_with_inputs(folder: Path, unit_name: str, key: str, inputs: Sequence[Path]) -> str:
    """`key`, with the size and time of each of the files and folders in `inputs`.

    A release recorded the bare `key`. Its work stays valid while it is newer than every input.
    Where an input is out of reach, the recorded work stays valid too.
    """
    if not inputs:
        return key
    record = read_record(folder, unit_name)
    try:
        states = [path.stat() for path in inputs]
    except OSError:
        return record.key if record.key and record.key.startswith(key) else key
    # A copy may keep an old mtime, but no ctime.
    changed = max(max(state.st_mtime_ns, state.st_ctime_ns) for state in states)
    if record.key == key and all(changed < file.mtime_ns for file in record.files.values()):
        return key
    files = [(str(path), state) for path, state in zip(inputs, states, strict=True) if path.is_file()]
    return f"{key}+{digest([(name, state.st_size, state.st_mtime_ns) for name, state in files])}"
