"""Past a limit the refusal is quick and clear. Each command runs under a cap on memory and time."""

import io
import resource
import struct
import subprocess
import zipfile

import numpy as np
import pytest
import soundfile

from tests.making import RESPIRA, burst, packed, table, wav, write

pytestmark = pytest.mark.slow


def capped(*arguments, gigabytes=1.5, seconds=30):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (int(gigabytes * 2**30),) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))

    done = subprocess.run([*RESPIRA, *map(str, arguments)], capture_output=True, text=True, preexec_fn=cap, timeout=120)
    assert "Traceback" not in done.stderr
    return done.returncode, done.stdout + done.stderr


def hollow_wav(path, rate, seconds):
    """A WAV of zeros that takes no room on disk."""
    size = rate * seconds
    write(
        path,
        struct.pack("<4sI8sIHHIIHH4sI", b"RIFF", size + 36, b"WAVEfmt ", 16, 1, 1, rate, rate, 1, 8, b"data", size),
    )
    with path.open("r+b") as file:
        file.truncate(44 + size)


def test_a_recording_of_days_or_at_an_absurd_rate_is_refused(tmp_path):
    hollow_wav(tmp_path / "a.wav", 8000, 50 * 3600)
    hollow_wav(tmp_path / "b.wav", 500_000_000, 1)
    wav(tmp_path / "c.wav", burst(0, 3))
    code, said = capped("cough", "detect", tmp_path)
    assert code == 1
    assert all(words in said for words in ("a.wav,,too long", "limits.audio_seconds", "b.wav,,sample rate", ",ok"))
    assert "c.wav,,too long" in capped("cough", "detect", tmp_path / "c.wav", "limits.audio_seconds=2")[1]


def test_an_hour_at_48_khz_in_stereo_is_processed_in_bounded_memory(tmp_path):
    minute = np.zeros((60 * 48000, 2), np.float32)
    minute[:48000] = burst(0, 1, 48000)[:, None]
    with soundfile.SoundFile(tmp_path / "hour.flac", "w", 48000, 2, compression_level=0) as file:
        for _ in range(60):
            file.write(minute)
    # Decoded whole, it would take 1.4 GB before any work on it.
    code, said = capped("inspect", tmp_path, gigabytes=1.2, seconds=60)
    assert code == 0
    assert "1 of 1 recordings are usable" in said


def zip_bomb():
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/sharedStrings.xml", bytes(300 * 2**20))
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "limit", "settings"),
    [
        ("rows.csv", lambda: "path,label\n" + "a,p\n" * 20_000_000, "table_rows", ["limits.table_rows=10000"]),
        ("huge.csv", lambda: "", "table_bytes", []),
        ("bomb.xlsx", zip_bomb, "table_bytes", []),
        ("deep.json", lambda: "[" * 1_000_000, "nesting", []),
    ],
)
def test_a_table_past_a_limit_is_refused(name, content, limit, settings, tmp_path):
    path = write(tmp_path / name, content())
    if name == "huge.csv":
        with path.open("r+b") as file:
            file.truncate(8 * 2**30)
    code, said = capped("inspect", path, *settings)
    assert code == 2
    assert f"limits.{limit}" in said


def test_yaml_that_is_deep_or_multiplies_itself_is_refused(tmp_path):
    laughs = (
        "{a0: &a0 [x, x], " + ", ".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}, *a{i}]" for i in range(20)) + "}"
    )
    for value, message in (("[" * 50_000, "limits.nesting"), (laughs, "aliases")):
        code, said = capped("inspect", tmp_path, f"data.sounds={value}")
        assert code == 2
        assert message in said


@pytest.mark.parametrize("limit", ["member_bytes", "archive_bytes"])
def test_an_archive_that_unpacks_to_too_much_is_refused(limit, tmp_path):
    table(tmp_path / "combined_data.csv", [("id", "covid_status"), ("a", "healthy")])
    packed(tmp_path / "1/1.tar.gz", {"1/a/cough-heavy.wav": bytes(20_000_000)})
    code, said = capped("inspect", tmp_path, f"limits.{limit}=1000000")
    assert code == 2
    assert f"limits.{limit}" in said


def test_an_archives_members_are_never_written_out(cli, tmp_path):
    audio = wav(tmp_path / "a.wav", burst(0)).read_bytes()
    table(tmp_path / "corpus/combined_data.csv", [("id", "covid_status"), ("a", "healthy")])
    packed(
        tmp_path / "corpus/1/1.tar.gz", {f"{tmp_path}/escaped/a/cough-heavy.wav": audio, "../../escaped/b.wav": audio}
    )
    assert (
        "1 of 1 recordings"
        in cli("run", "--config", "tiny", "--data", tmp_path / "corpus", "--exp", tmp_path / "exp", "jobs=1")[2]
    )
    assert not list(tmp_path.rglob("escaped"))
