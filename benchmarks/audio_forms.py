"""One recording in every form that people bring, and how far each form moves its score."""

import struct
import tempfile
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
import soundfile
import soxr

import respira
from audio_frontend.decoding.reader import read_audio
from benchmarks.recordings import corpus


def encode(
    path: Path, samples: np.ndarray, rate: int, form: str, codec: str, *, video: bool = False, **options: str
) -> None:
    with av.open(str(path), "w", form, options) as container:
        picture: Any = container.add_stream("mpeg4", 5) if video else None
        sound: Any = container.add_stream(codec, rate, layout="mono")
        sound.codec_context.bit_rate = {"libopencore_amrnb": 12200}.get(codec, min(64000, 4 * rate))
        if picture:
            picture.codec_context.width = picture.codec_context.height = 32
            container.mux(
                picture.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))) + picture.encode()
            )
        frame = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
        frame.sample_rate, frame.pts, frame.time_base = rate, 0, Fraction(1, rate)
        container.mux(sound.encode(frame) + sound.encode())


def write_forms(folder: Path, samples: np.ndarray) -> tuple[list[Path], list[Path]]:
    """`samples` are at 16 kHz and at most 0.5. Returns the lossless files at 16 kHz or more, and the others."""

    def at(rate: int) -> np.ndarray:
        return soxr.resample(samples, 16000, rate)

    def plain(
        name: str, x: np.ndarray = samples, rate: int = 16000, subtype: str = "PCM_16", form: str = "WAV"
    ) -> Path:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / name, x, rate, subtype, format=form)
        return folder / name

    def streamed(length: int) -> Path:
        data = bytearray((path := plain(f"streamed-{length:x}.wav")).read_bytes())
        data[4:8] = data[40:44] = struct.pack("<I", length)
        path.write_bytes(data)
        return path

    def encoded(name: str, rate: int, form: str, codec: str, **options: Any) -> Path:
        encode(folder / name, at(rate), rate, form, codec, **options)
        return folder / name

    stereo: Callable[[float], np.ndarray] = lambda gain: np.stack([gain * samples, samples], axis=1)  # noqa: E731
    lossless = [
        plain(f"{subtype}.wav", subtype=subtype) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
    ]
    lossless += [plain(f"{rate}.wav", at(rate), rate, "PCM_24") for rate in (22050, 44100, 48000, 96000, 192000)]
    lossless += [
        plain("extensible.wav", form="WAVEX"),
        plain("sound.flac", form="FLAC"),
        streamed(0),
        streamed(0xFFFFFFFF),
    ]
    lossless += [
        plain(f"stereo-{name}.wav", stereo(gain)) for name, gain in (("same", 1), ("silent", 0), ("inverted", -1))
    ]
    lossless += [plain("quiet.wav", samples / 1000, subtype="FLOAT"), plain("loud.wav", samples * 50, subtype="FLOAT")]
    lossless += [plain("offset.wav", samples + 0.3), plain("flac-named.mp3", form="FLAC"), plain("UPPER.WAV")]
    lossless += [plain("with spaces/кашель 咳.wav")]
    lossy = [
        plain("8-bit.wav", subtype="PCM_U8"),
        plain("mu-law.wav", subtype="ULAW"),
        plain("8000.wav", at(8000), 8000),
    ]
    lossy += [plain("vorbis.ogg", at(44100), 44100, "VORBIS", "OGG"), encoded("sound.mp3", 44100, "mp3", "libmp3lame")]
    lossy += [
        encoded("sound.opus", 48000, "ogg", "libopus"),
        encoded("browser.webm", 48000, "webm", "libopus", live="1"),
    ]
    lossy += [encoded("sound.m4a", 44100, "ipod", "aac"), encoded("phone.3gp", 8000, "3gp", "aac")]
    lossy += [encoded("video.mp4", 48000, "mp4", "aac", video=True)]
    if "libopencore_amrnb" in av.codecs_available:
        lossy.append(encoded("phone.amr", 8000, "amr", "libopencore_amrnb"))
    return lossless, lossy


def run() -> dict[str, Any]:
    """The mean and the largest shift of the `default` bundle's score, over 1.5 s of five of Coswara's coughs."""
    from benchmarks.peer import default_run  # needs openSMILE, which the tests that use this module lack

    model, shifts = respira.load(default_run().folder.path), []
    for path in sorted(corpus("coswara").glob("Extracted_data/*/*/cough-heavy.flac"))[:5]:
        samples = read_audio(path).samples
        samples = samples[max(0, np.argmax(np.abs(samples) > 0.3 * np.abs(samples).max()) - 3200) :][:24000]
        samples *= 0.5 / np.abs(samples).max()
        with tempfile.TemporaryDirectory() as folder:
            lossless, lossy = write_forms(Path(folder), samples)
            original, *scores = (
                found.score for found in model.predict([samples, *lossless, *lossy], sample_rate=16000)
            )
        moved = np.abs(np.array(scores, float) - np.array(original, float))
        shifts.append([moved[: len(lossless)].max(), *moved[len(lossless) :]])
    names = ["worst lossless", *(path.name for path in lossy)]
    return {
        "score_shift": {
            n: f"{x.mean():.3f}, at most {x.max():.3f}" for n, x in zip(names, np.array(shifts).T, strict=True)
        }
    }
