from dataclasses import replace

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import given
from hypothesis import strategies as st

from audio_frontend.audio import Audio
from audio_frontend.cleaning import Cleaning
from audio_frontend.coughs import network
from audio_frontend.coughs.clips import to_clips
from audio_frontend.coughs.count import CoughCount
from audio_frontend.coughs.counter import MODEL, count_coughs, read_counter
from audio_frontend.decoding.reader import read_audio
from audio_frontend.errors import Rejected, UserError
from audio_frontend.events.event import Event
from tests.making import csv_rows, wav, write

RATE = 16000
MARKS = [(0.697, 1.125), (1.984, 2.348), (3.165, 3.484)]


@pytest.fixture(scope="module")
def three(shared):
    """Three marked coughs. The network may have learnt from them, so they prove the plumbing alone."""
    return read_audio(shared / "data/cough-marks/audio/0f8d80f9-700e-4069-924d-e15f29d7c19a.flac").samples


def room(seconds, coughs=(), at=()):
    samples = np.random.default_rng(0).normal(0, 2e-4, seconds * RATE).astype(np.float32)
    for start in at:
        samples[int(start * RATE) :][: len(coughs)] += coughs
    return samples


def marks_at(*starts):
    return [Event(start + first, start + last, "cough") for start in starts for first, last in MARKS]


def test_the_model_is_small_and_has_its_card():
    assert MODEL.stat().st_size <= 2_000_000
    assert "real night" in MODEL.with_suffix(".md").read_text()


@pytest.mark.parametrize("gain", [1, 0.02])
def test_coughs_are_found_at_their_times_also_across_two_windows(three, gain):
    found = read_counter().count([room(36, gain * three, [3, 27.9])]).coughs
    assert [cough.start for cough in found] == pytest.approx([mark.start for mark in marks_at(3, 27.9)], abs=0.1)
    lengths = [cough.seconds for cough in read_counter().count([three]).coughs]
    assert [cough.seconds for cough in found] == pytest.approx(2 * lengths, abs=0.1)


def test_a_doubtful_cough_counts_only_in_a_bout_with_a_sure_one(three):
    counter, night = read_counter(), room(20, three, [1])
    night[15 * RATE :][: len(three[2 * RATE - 800 :])] += three[2 * RATE - 800 :]
    every = replace(counter, sure_score=0).count([night])
    assert [bout.coughs for bout in every.bouts] == [3, 2]
    best = max(every.coughs, key=lambda cough: cough.score)
    kept = replace(counter, sure_score=best.score).count([night]).coughs
    assert kept == (every.coughs[:3] if best.start < 10 else every.coughs[3:])


def test_a_very_quiet_recording_is_not_scaled_up(three):
    assert read_counter().count([three * np.float32(1e-5)]).coughs == []


def test_blocks_and_windows_change_nothing(three):
    counter, samples = read_counter(), room(34, three, [27.9])[:-7]
    assert counter.count(np.array_split(samples, 53)) == counter.count([samples])
    assert np.concatenate(list(counter.stream([samples]))) == pytest.approx(counter.frames(samples), abs=2e-3)


@pytest.mark.parametrize("length", [1, 639, 641])
def test_a_few_samples_are_no_cough(length):
    samples = room(1)[:length]
    assert read_counter().count([samples]).coughs == []
    assert 0 <= read_counter().probability(samples) <= 1


def test_a_pause_of_over_two_seconds_parts_two_bouts():
    coughs = [Event(start, start + 0.4, "cough") for start in (1, 1.4, 3.8, 6.24)]
    count = CoughCount(1800, coughs, [])
    assert [(bout.start, bout.coughs) for bout in count.bouts] == [(1, 3), (6.24, 1)]
    assert (count.per_hour, str(count)) == (8, "4 coughs in 2 bouts")


def test_numpy_gives_the_outputs_of_the_network_that_is_trained(three):
    import torch

    from benchmarks.counter.training import Network

    torch.manual_seed(0)
    inputs, trained = network.network_input(network.mel_power(three)), Network()
    with torch.no_grad():
        trained(torch.from_numpy(inputs)[None])  # so that the normalisation has something to fold in
        expected = trained.eval()(torch.from_numpy(inputs)[None])[0].numpy()
    assert network.logits(trained.weights(), inputs) == pytest.approx(expected, abs=1e-3)


def test_no_person_or_source_recording_is_in_two_folds(shared):
    from benchmarks.counter.sounds import all_sounds

    sounds = all_sounds()
    assert len({(sound.group, sound.fold) for sound in sounds}) == len({sound.group for sound in sounds}) < len(sounds)


def test_count_prints_a_row_for_each_file_and_writes_events_and_a_page(cli, three, tmp_path):
    samples = room(18, three, [1, 12])
    audio = tmp_path / "audio"
    wav(audio / "a<b>.wav", samples)
    soundfile.write(audio / "b.mp3", np.outer(soxr.resample(samples, RATE, 44100), [0.5, -0.5]), 44100)
    wav(audio / "c.wav", np.zeros(18 * RATE))
    write(audio / "d.wav", "")
    events, page = tmp_path / "out/events.csv", tmp_path / "out/page.html"
    code, out, err = cli("cough", "count", audio, "--events", events, "--html", page)
    assert (code, out.splitlines()[0]) == (1, "file,hours,coughs,per_hour,status,gap_hours,loud_hours")
    assert [list(row.values())[1:5] for row in csv_rows(out)] == [
        ["0.005000", "6", "1200.00", "ok"],
        ["0.005000", "6", "1200.00", "ok"],
        ["0.005000", "0", "", "silent"],
        ["", "", "", "empty"],
    ]
    assert "6 coughs in 2 bouts" in err
    starts = [float(row["start"]) for row in csv_rows(events.read_text())]
    assert starts == pytest.approx([mark.start for mark in marks_at(1, 12)] * 2, abs=0.1)
    text = page.read_text()
    assert text.count("coughs in 1 s") == 2 and "a&lt;b&gt;.wav" in text and "<b>.wav" not in text
    assert "d.wav: empty" in text
    assert sorted(path.name for path in page.parent.iterdir()) == ["events.csv", "page.html"]


def test_the_hours_of_the_page_add_up_and_a_part_hour_has_its_own_rate():
    from respira.report.coughs import hours_table

    coughs = [Event(start, start + 0.4, "cough") for start in (10, 3599.8, 3600.4, 5000)]
    assert hours_table(CoughCount(5400, coughs, []))[1:] == [
        ["0:00:00", "1:00:00", "2", "2", "1:00:00", "2.0"],
        ["1:00:00", "1:30:00", "2", "1", "0:30:00", "4.0"],
    ]


@pytest.mark.parametrize("name", ["a.wav", "other.wav", ".", "a.wav/events.csv"])
def test_an_output_that_cannot_be_written_is_refused_before_counting(cli, tmp_path, name):
    before = wav(tmp_path / "a.wav", room(1)).read_bytes()
    code, out, _ = cli("cough", "count", tmp_path / "a.wav", "--events", tmp_path / name)
    assert (code, out, (tmp_path / "a.wav").read_bytes()) == (2, "", before)


@pytest.mark.parametrize(
    ("flag", "content"),
    [
        ("--events", "path,start,end,label\na.wav,1,2,cough\n"),
        ("--events", "file,start,end,label,score\na.wav,1.000,1.400,cough,0.9900\na.wav,3.1,3.5,cough,\n"),
        ("--html", "<!doctype html><p>My notes"),
    ],
)
def test_count_replaces_its_own_output_and_no_other_file(cli, three, tmp_path, flag, content):
    audio, output = wav(tmp_path / "a.wav", three), tmp_path / "output"
    assert [cli("cough", "count", audio, flag, output)[0] for _ in range(2)] == [0, 0]
    write(output, content)
    assert (*cli("cough", "count", audio, flag, output)[:2], output.read_text()) == (2, "", content)


def test_segment_replaces_its_own_pieces_and_no_recording(cli, three, tmp_path):
    command = ("cough", "segment", wav(tmp_path / "a.wav", three), "--write", tmp_path)
    assert [cli(*command)[0] for _ in range(2)] == [0, 0]
    before = wav(tmp_path / "a-1.wav", room(1)).read_bytes()
    assert (*cli(*command)[:2], (tmp_path / "a-1.wav").read_bytes()) == (2, "", before)


def test_the_rate_is_over_the_time_that_has_signal(cli, three, tmp_path):
    sound = room(9, three[: 5 * RATE], [1]) + 0.01
    code, out, err = cli("cough", "count", wav(tmp_path / "a.wav", np.r_[sound, np.zeros(54 * RATE), sound], 16000))
    (row,) = csv_rows(out)
    assert (code, row["coughs"], row["status"]) == (0, "6", "partial")
    assert [float(row[name]) for name in ("hours", "gap_hours", "per_hour")] == pytest.approx(
        [0.005, 0.015, 1200], 0.01
    )
    assert "without signal (0:00:09 to 0:01:02)" in err


def test_a_background_as_loud_as_the_coughs_is_left_out_of_the_rate(three):
    level = np.concatenate([three[int(start * RATE) : int(end * RATE)] for start, end in MARKS]).std()
    quiet, noise = room(30, three, [2, 15]), room(30) / np.float32(2e-4)
    loud, bearable = (count_coughs(np.r_[quiet, gain * level * noise, quiet], RATE) for gain in (1, 0.1))
    assert (loud.status, loud.loud, loud.per_hour) == ("partial", [(30, 60)], 720)
    assert (bearable.status, bearable.per_hour) == ("ok", 480)
    roar = count_coughs(0.3 * noise, RATE)
    assert (roar.status, roar.per_hour) == ("too loud", None)


@given(st.lists(st.integers(0, 100), unique=True), st.sets(st.integers(0, 99)), st.integers(0, 100))
def test_the_parts_of_a_recording_add_up_to_what_is_neither_gap_nor_loud(edges, starts, middle):
    spans = list(zip(sorted(edges)[::2], sorted(edges)[1::2], strict=False))
    count = CoughCount(
        100, [Event(start, start + 0.3, "cough") for start in sorted(starts)], [], spans[::2], spans[1::2]
    )
    heard = set(range(100)).difference(*(range(*span) for span in spans))
    parts = np.add(count.counted_between(0, middle), count.counted_between(middle, 100))
    assert parts.tolist() == [len(starts & heard), len(heard)]


def test_python_counts_a_file_and_its_array_alike_and_explains_a_refusal(three, tmp_path):
    path = wav(tmp_path / "a.wav", three)
    from_file, from_integers = count_coughs(str(path)), count_coughs(*soundfile.read(path, dtype="int16"))
    assert str(from_file) == str(from_integers) == "3 coughs in 1 bout"
    assert from_file.levels_db == pytest.approx(from_integers.levels_db, abs=0.01)
    for audio, message in ((three, "sample_rate"), (tmp_path / "b.wav", "missing")):
        with pytest.raises(UserError, match=message):
            count_coughs(audio)


def test_a_cough_that_is_cut_at_its_marks_is_detected(shared):
    from benchmarks.counter.sounds import SHIPPED_FOLD, marked_sounds

    unheard = [
        (sound.samples(), sound.marks) for sound in marked_sounds() if sound.fold == SHIPPED_FOLD and sound.marks
    ]
    pieces = [samples[int(x.start * RATE) : int(x.end * RATE)] for samples, marks in unheard for x in marks]
    assert np.mean([read_counter().probability(piece) >= 0.5 for piece in pieces]) >= 0.9


@pytest.mark.filterwarnings("ignore")
def test_the_traced_detector_gives_the_same_probability_at_any_length(three):
    import torch

    from audio_frontend.coughs.traceable import CoughProbability

    gentle = replace(read_counter(), slope=0.2)  # so that a difference shows in the probability
    traced = torch.jit.trace(CoughProbability(gentle), torch.from_numpy(three[:9000]))
    for piece in (three, 40 * three[11000:13400], three[11000:18001], three[:6400]):
        assert traced(torch.from_numpy(piece)).item() == pytest.approx(gentle.probability(piece), abs=1e-3)


def test_cleaning_refuses_a_cough_file_that_the_detector_scores_under_the_threshold(cough):
    vowel = np.sin(np.arange(RATE) / 5, dtype=np.float32)
    settings = Cleaning(cough_threshold=0.5)
    assert to_clips(Audio({RATE: cough}, RATE, 1, "array", ""), "cough", settings)
    with pytest.raises(Rejected, match="no cough"):
        to_clips(Audio({RATE: vowel}, RATE, 1, "array", ""), "cough", settings)


@pytest.mark.slow
def test_segment_names_a_full_disk_and_a_lack_of_memory(cough, tmp_path):
    import resource
    import subprocess
    import sys

    def limited(kind, size, *arguments):
        command = [sys.executable, "-m", "respira", "cough", "segment", *arguments]
        done = subprocess.run(
            command, capture_output=True, text=True, preexec_fn=lambda: resource.setrlimit(kind, (size, size))
        )
        assert done.returncode == 2 and "Traceback" not in done.stderr
        return done.stderr

    pieces = tmp_path / "pieces"
    assert "disk space" in limited(resource.RLIMIT_FSIZE, 1000, wav(tmp_path / "a.wav", cough), "--write", pieces)
    assert not list(pieces.iterdir())
    with soundfile.SoundFile(tmp_path / "long.wav", "w", RATE, 1, "PCM_U8") as file:
        file.write(cough)
        file.truncate(3 * 3600 * RATE)
    assert "not enough memory" in limited(resource.RLIMIT_DATA, 400 << 20, tmp_path / "long.wav")
