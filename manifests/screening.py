"""Decode, check and clean one shard of recordings. `inspect` and stage 0 both do this."""

import contextlib
import json
import struct
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.audio import Audio
from audio_frontend.channel import describe_channel
from audio_frontend.cleaning import Cleaning
from audio_frontend.coughs.clips import to_clips
from audio_frontend.decoding.reader import read_audio
from audio_frontend.errors import Rejected, UserError
from audio_frontend.files import atomic, write_bytes, write_text
from audio_frontend.fingerprint import LENGTH, fingerprint
from audio_frontend.settings import SAMPLE_RATE, Limits
from audio_frontend.spans import Span, bounds
from manifests.archives import pieces_of, read_sources, stamps
from manifests.clip import Clip, clip_file
from manifests.recording import Recording

WAV_HEADER = struct.Struct("<4sI8sIHHIIHH4sI")


@dataclass(frozen=True)
class Shard:
    """`inputs` are (path, archive member, sound), and `spans` has one for each input, or none at all.

    The clips are written at `rates`; `inspect` asks for none. They are named by the `numbers` of their inputs, or
    without those by position.
    """

    name: str
    inputs: tuple[tuple[str, str | None, str], ...]
    cleaning: Cleaning
    rates: tuple[int, ...]
    limits: Limits
    spans: tuple[Span, ...] = ()
    numbers: tuple[int, ...] = ()

    def stamps(self) -> list[Any]:
        path, member, _ = self.inputs[0]
        files = pieces_of(Path(path)) if member else [Path(path) for path, _, _ in self.inputs]
        # A copy can keep the size and the time of modification, but not the time of the last change to the inode.
        return [stamps(files), [file.stat().st_ctime_ns for file in files if file.is_file()]]

    def files(self) -> list[list[int]]:
        """The inputs that share one decoding and one fingerprint."""
        by_file = defaultdict(list)
        for index, (path, member, _) in enumerate(self.inputs):
            by_file[(path, member) if self.spans else index].append(index)
        return list(by_file.values())


def check_spans(recordings: Sequence[Recording], limits: Limits) -> None:
    """Each span becomes a file on disk, so a broken table must not ask for them without end."""
    for name, count in Counter(recording.name for recording in recordings if recording.is_span).most_common(1):
        if count > limits.spans:
            raise UserError(f"{name} has {count} spans, over {limits.spans}. If that is right, raise limits.spans.")


def screen(shard: Shard, folder: Path) -> list[Path]:
    """Write the shard's clips, an outcome for each input, and a fingerprint for each file. Returns the files."""
    outcomes: list[dict[str, Any]] = [{} for _ in shard.inputs]
    files = shard.files()
    fingerprints = np.zeros((len(files), LENGTH), np.float16)
    firsts = [shard.inputs[inputs[0]] for inputs in files]
    for number, source in read_sources([(Path(path), member) for path, member, _ in firsts], shard.limits):
        try:
            if isinstance(source, Rejected):
                raise source
            audio = read_audio(source, shard.rates, shard.limits)
            _check_total_length(shard, files[number], audio)
        except Rejected as rejected:
            for index in files[number]:
                outcomes[index] = {"reason": rejected.reason, "detail": rejected.detail}
            continue
        of_file: dict[str, Any] | None = None
        for index in files[number]:
            try:
                clips = _write_clips(shard, index, audio, folder)
            except Rejected as rejected:
                outcomes[index] = {"reason": rejected.reason, "detail": rejected.detail}
                continue
            if of_file is None:
                fingerprints[number] = fingerprint(audio.samples)
                of_file = {"channel": describe_channel(audio)} | ({"file": number} if shard.spans else {})
                of_file |= {"warning": audio.warning} if audio.warning else {}
            outcomes[index] = {"digest": audio.digest, "clips": clips} | of_file
        del audio  # an hour of audio should not wait in memory for the next file
    with atomic(path := fingerprints_file(folder, shard.name)) as temporary, temporary.open("wb") as file:
        np.save(file, fingerprints)
    names = [clip["clip"] for outcome in outcomes for clip in outcome.get("clips", [])]
    written = [folder / clip_file(name, rate) for name in names for rate in shard.rates]
    return [*written, path, write_text(outcomes_file(folder, shard.name), json.dumps(outcomes))]


def _check_total_length(shard: Shard, inputs: list[int], audio: Audio) -> None:
    """Spans may overlap, so together they can be far longer than their file."""
    if not shard.spans:
        return
    total = 0.0
    for index in inputs:
        with contextlib.suppress(Rejected):
            start, end = bounds(shard.spans[index], audio.seconds)
            total += end - start
    if total > shard.limits.audio_seconds:
        raise Rejected("too long", f"the file's spans last {total:.0f} s together; raise limits.audio_seconds")


def _write_clips(shard: Shard, index: int, audio: Audio, folder: Path) -> list[dict[str, Any]]:
    _, _, sound = shard.inputs[index]
    described = []
    for number, clip in enumerate(to_clips(audio, sound, shard.cleaning, shard.spans[index] if shard.spans else None)):
        name = f"{shard.name}/{shard.numbers[index] if shard.numbers else index}-{number}"
        for rate in shard.rates:
            write_clip(folder / clip_file(name, rate), clip[rate], rate)
        samples = clip[SAMPLE_RATE]
        described.append({"clip": name, "samples": len(samples), "checksum": zlib.crc32(samples.data)})
    return described


def outcomes_file(folder: Path, shard: str) -> Path:
    return folder / "audio" / shard / "outcomes.json"


def fingerprints_file(folder: Path, shard: str) -> Path:
    return folder / "audio" / shard / "fingerprints.npy"


def read_channels(folder: Path, clips: Sequence[Clip]) -> list[dict[str, Any]]:
    """What `describe_channel` said of the recording that each clip came from."""
    channels = {}
    for shard in {clip.id.split("/")[0] for clip in clips}:
        for outcome in json.loads(outcomes_file(folder, shard).read_bytes()):
            channels.update({clip["clip"]: outcome["channel"] for clip in outcome.get("clips", [])})
    return [channels[clip.id] for clip in clips]


def read_clip(path: Path) -> np.ndarray:
    return np.fromfile(path, "<f4", offset=WAV_HEADER.size)


def write_clip(path: Path, samples: np.ndarray, rate: int) -> Path:
    """Float WAV. libsndfile would add a time stamp, so that equal clips would be unequal files."""
    size = samples.nbytes
    header = WAV_HEADER.pack(b"RIFF", size + 36, b"WAVEfmt ", 16, 3, 1, rate, 4 * rate, 4, 32, b"data", size)
    return write_bytes(path, header + np.ascontiguousarray(samples, "<f4").data)
