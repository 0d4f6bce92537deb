import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from audio_frontend.coughs.counter import read_counter
from audio_frontend.coughs.segments import SEGMENTERS, segment
from audio_frontend.decoding.reader import read_audio
from manifests.corpora.reading import Data, Reading
from manifests.merge import read_corpora
from tests.making import burst, csv_rows, wav, write


def test_hysteresis_gives_the_reference(shared):
    import soundfile

    reference = json.loads((shared / "reference/hysteresis.json").read_bytes())
    assert len(reference) == 12
    for name, spans in reference.items():
        samples, rate = soundfile.read(shared / name, dtype="float32")
        assert segment(samples, rate, "hysteresis").tolist() == spans, name


def test_hysteresis_keeps_a_cough_that_runs_to_the_end():
    samples = np.r_[np.zeros(32000), np.random.default_rng(0).uniform(-1, 1, 8000)]
    assert segment(samples, 16000, "hysteresis")[-1, 1] == len(samples)


def test_the_default_segmenter_finds_real_coughs_at_any_gain(shared):
    found = read_corpora([shared / "data/coswara"], Reading(Data(sounds=("cough-heavy", "cough-shallow"))))
    files = [read_audio(Path(recording.path)).samples for recording in found if not recording.refused]
    for gain in (1e-3, 1, 30):
        assert np.mean([len(segment(gain * samples, 16000)) > 0 for samples in files]) >= 0.95


@given(
    st.lists(st.tuples(st.integers(1, 8000), st.sampled_from([0, 0.01, 0.3, 1])), min_size=1, max_size=8),
    st.sampled_from(sorted(SEGMENTERS)),
    st.integers(-12, 6),
)
def test_segments_are_ordered_inside_the_file_and_ignore_gain(parts, method, octaves):
    rng = np.random.default_rng(0)
    samples = np.concatenate([level * rng.standard_normal(count) for count, level in parts]).astype(np.float32)
    spans = segment(samples, 16000, method)
    assert (np.diff([0, *spans.ravel(), len(samples)]) >= 0).all()
    assert (spans[:, 0] < spans[:, 1]).all()
    assert segment(samples * 2.0**octaves, 16000, method).tolist() == spans.tolist()


def test_a_cough_is_found_inside_two_minutes_of_other_sound(cough, cough_files):
    probability = read_counter().probability
    vowel = read_audio(cough_files[2].with_name("vowel-a.flac")).samples
    other = np.resize(0.3 * vowel / abs(vowel).max(), 60 * 16000)
    assert probability(np.r_[other, other]) < 0.5 < probability(np.r_[other, cough, other])
    assert probability(cough / 1024) == pytest.approx(probability(cough))


def test_detect_prints_a_row_for_each_file(cli, cough, tmp_path):
    wav(tmp_path / "a.wav", cough)
    wav(tmp_path / "b.wav", 0.5 * np.sin(np.arange(32000) / 5))
    write(tmp_path / "c.wav", "")
    code, out, _ = cli("cough", "detect", tmp_path)
    a, b, c = csv_rows(out)
    assert (code, c["probability"], c["status"]) == (1, "", "empty")
    assert float(b["probability"]) < 0.5 < float(a["probability"])


def test_segment_prints_seconds_and_writes_the_pieces(cli, tmp_path):
    quiet, loud = np.zeros(44100), burst(0, 0.4, 44100)
    path = wav(tmp_path / "two.wav", np.r_[quiet, loud, quiet, loud, quiet], 44100)
    code, out, _ = cli("cough", "segment", path, "--write", tmp_path / "pieces")
    assert code == 0
    assert [float(row["start"]) for row in csv_rows(out)] == pytest.approx([1, 2.4], abs=0.03)
    assert [read_audio(piece).seconds for piece in (tmp_path / "pieces").iterdir()] == pytest.approx(
        [0.4, 0.4], abs=0.05
    )
