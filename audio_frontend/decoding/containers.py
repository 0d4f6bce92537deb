"""Blocks of samples from a file in any container, told by its content and not by its name."""

import io
import mmap
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile
import soxr

from audio_frontend.decoding.headers import HOLE, TAGS, find_parts, stated_length
from audio_frontend.errors import Rejected

BLOCK_FRAMES = 1 << 20
MIN_SAMPLE_RATE = 1000
HOLE_SECONDS = 0.25
"""Less sound than this may be lost without a word."""
UNTIMED = ("mp3", "aac", "amr")
"""Bare frames, which do not say when they are to be played."""
# Demuxers that read only the file they are given. Playlists (hls, concat, dash) would open others.
DEMUXERS = "mov,mp4,matroska,webm,mp3,aac,amr,ogg,wav,w64,flac,aiff,caf,asf,au,avi,nistsphere,nsp,wv,ape,voc,flv"
LIBSNDFILE_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"fLaC", b"OggS", b"FORM")
MP3_WITH_LENGTH = re.compile(rb"(ID3.*?)?\xff[\xe2-\xfb].{2,4}\x00{9,32}(Xing|Info)\x00{3}\x0f", re.DOTALL)


@dataclass(frozen=True)
class Stream:
    """`blocks` are float32 (frames, channels). `frames` is what the header promises, or 0 if it does not say."""

    rate: int
    codec: str
    frames: int
    blocks: Iterator[np.ndarray]
    warning: str | None = None


@contextmanager
def opened(source: Path | bytes) -> Iterator[IO[bytes]]:
    """Raises `Rejected` if the file is missing, or if reading it fails."""
    if isinstance(source, Path) and not source.is_file():
        raise Rejected("missing", "no such file")
    try:
        with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb", buffering=0) as file:
            yield file
    except OSError as error:
        raise Rejected("unreadable", str(error.strerror)) from None


def open_stream(file: IO[bytes]) -> Stream:
    """Recordings that were joined end to end come as one."""
    size = file.seek(0, io.SEEK_END)
    if isinstance(file, io.BytesIO):
        parts = find_parts(file.getvalue())
    elif size:
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            parts = find_parts(content)
    if not size or parts == [(0, size)]:
        return _open_one(file)

    def open_part(start: int, end: int) -> Stream:
        return _open_one(io.BufferedReader(_Part(file, start, end)))

    first = open_part(*parts[0])
    if len(parts) == 1:
        return first
    blocks = _joined(first, (open_part(*part) for part in parts[1:]))
    return replace(first, blocks=blocks, warning=f"it holds {len(parts)} recordings end to end, and all are read")


class _Part(io.RawIOBase):
    """Bytes `start` to `end` of a file, as a file of their own that is read on demand."""

    def __init__(self, file: IO[bytes], start: int, end: int) -> None:
        self._file, self._start, self._size, self._position = file, start, end - start, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}[whence]
        self._position = max(0, origin + offset)
        return self._position

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._start + min(self._position, self._size))
        content = self._file.read(max(0, min(len(buffer), self._size - self._position)))
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)


def _joined(first: Stream, others: Iterator[Stream]) -> Iterator[np.ndarray]:
    """The later streams take the rate and the channels of the first."""
    channels = 1
    for block in first.blocks:
        channels = block.shape[1]
        yield block
    for stream in others:
        for block in stream.blocks:
            if block.shape[1] != channels:
                block = block.mean(axis=1, keepdims=True).repeat(channels, axis=1)
            if stream.rate < MIN_SAMPLE_RATE:
                raise Rejected("sample rate", f"a part of it is at {stream.rate} Hz")
            block = block if stream.rate == first.rate else soxr.resample(block, stream.rate, first.rate)
            if len(block):
                yield block


def _open_one(file: IO[bytes]) -> Stream:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(4096)
    if not head:
        raise Rejected("empty")
    if head.startswith(b"version https://git-lfs"):
        raise Rejected("git lfs pointer", "run 'git lfs pull' in the corpus")
    length = stated_length(file, size)
    streamed = length != "right"
    # libsndfile decodes MP3 several times faster than FFmpeg, but guesses the length of one that does not state it.
    if (head.startswith(LIBSNDFILE_MAGIC) and not streamed) or (size > 1000 and MP3_WITH_LENGTH.match(head)):
        file.seek(0)
        try:
            sound = soundfile.SoundFile(os.dup(file.fileno()) if isinstance(file, io.FileIO) else file)
            # libsndfile cannot read a FLAC whose header gives no length.
            if sound.frames < 2**62:
                codec = sound.format if sound.format in ("FLAC", "MP3") else sound.subtype
                return Stream(sound.samplerate, codec.lower(), sound.frames, _libsndfile_blocks(sound))
        except soundfile.LibsndfileError:
            pass
    # A part has no name, from which FFmpeg would guess the format.
    stream = _open_with_ffmpeg(_Part(file, 0, size), head, streamed)
    if length == "short":
        return replace(stream, warning="audio follows the length that its header gives, and is read too")
    return stream


def _libsndfile_blocks(sound: soundfile.SoundFile) -> Iterator[np.ndarray]:
    with sound:
        try:
            while len(block := sound.read(BLOCK_FRAMES // sound.channels, dtype="float32", always_2d=True)):
                yield block
        except soundfile.LibsndfileError as error:
            raise Rejected("truncated", error.error_string) from None


def _open_with_ffmpeg(file: Any, head: bytes, streamed: bool) -> Stream:
    import av

    options = {"format_whitelist": DEMUXERS, "protocol_whitelist": "none", "ignore_length": str(int(streamed))}
    # Before version 19, which has no such argument, PyAV stops at a tag that is not UTF-8.
    any_tags: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    try:
        container = av.open(file, "r", container_options=options, **any_tags)
    except av.FFmpegError:
        if head[4:8] == b"ftyp":
            raise Rejected("truncated", "the MP4 index is missing") from None
        raise Rejected("not audio", "no decoder reads it") from None
    stream = next(iter(container.streams.audio), None)
    if stream is None or stream.codec_context is None or not stream.codec_context.rate:
        container.close()
        raise Rejected("not audio", "it has no audio track")
    name = container.format.name
    seconds = 0.0
    # Elsewhere the duration is an estimate from the bit rate, or that of a video track.
    if stream.duration and stream.time_base and ("mp4" in name or b"Xing" in head or b"Info" in head):
        seconds = float(stream.duration * stream.time_base)
    elif "webm" in name and container.duration and len(container.streams) == 1:
        seconds = container.duration / av.time_base
    rate, codec = stream.codec_context.rate, stream.codec_context.codec.canonical_name
    return Stream(rate, codec, int(seconds * rate), _ffmpeg_blocks(container, stream))


def _ffmpeg_blocks(container: Any, stream: Any) -> Iterator[np.ndarray]:
    import av

    context = stream.codec_context
    rate, channels = context.rate, max(context.channels, 1)
    # A mix down to stereo would drop whichever channel stands where a cinema has its bass.
    layout = {1: "mono", 2: "stereo"}.get(channels, context.layout)
    pending = av.AudioFifo()
    form, converter = None, None
    with container:
        try:
            for hole_seconds, frame in _frames_after_holes(container, stream):
                if hole := round(hole_seconds * rate):
                    if block := pending.read():
                        yield block.to_ndarray().reshape(-1, channels)
                    for start in range(0, hole, BLOCK_FRAMES):
                        yield np.zeros((min(BLOCK_FRAMES, hole - start), channels), np.float32)
                if form != (form := (frame.format.name, frame.layout.name, frame.sample_rate)):
                    converter = av.AudioResampler("flt", layout, rate)
                assert converter is not None
                frame.pts = None
                for converted in converter.resample(frame):
                    converted.pts = None
                    pending.write(converted)
                if pending.samples >= BLOCK_FRAMES and (block := pending.read()):
                    yield block.to_ndarray().reshape(-1, channels)
        except av.FFmpegError as error:
            raise Rejected("truncated", str(error.strerror)) from None
    if block := pending.read():
        yield block.to_ndarray().reshape(-1, channels)
    elif form is None:
        raise Rejected("not audio", "no frame decodes")


def _frames_after_holes(container: Any, stream: Any) -> Iterator[tuple[float, Any]]:
    """Each decoded frame, and the seconds that are missing before it. They become silence, so that times stay true.

    Bare frames cannot say how long a hole was, so there it is refused. Tags between them are no hole.
    """
    import av

    is_timed, clock = container.format.name not in UNTIMED, None
    seconds, good_bytes, lost_bytes, in_tag = 0.0, 0, 0, False
    for packet in container.demux(stream):
        try:
            frames = packet.decode()
        except av.InvalidDataError:
            frames = []
        if not is_timed and packet.size:
            content = bytes(packet)
            in_tag = (in_tag and not frames) or content.lstrip(b"\0").startswith(TAGS)
            size = len(content.lstrip(b"\0")) if frames else 0
            lost_bytes += 0 if in_tag or not good_bytes else packet.size - size
            good_bytes += size
        for frame in frames:
            hole = frame.time - clock if is_timed and clock is not None and frame.time is not None else 0
            hole = hole if hole > HOLE_SECONDS else 0
            clock = ((frame.time or 0) if clock is None else clock) + hole + frame.samples / frame.sample_rate
            seconds += frame.samples / frame.sample_rate
            if lost_bytes * seconds > HOLE_SECONDS * good_bytes:
                raise Rejected("damaged", f"{HOLE} at {seconds:.0f} s")
            yield hole, frame
