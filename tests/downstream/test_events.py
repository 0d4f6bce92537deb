"""The tracks, decoders and figures of events."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from audio_frontend.audio import Audio
from audio_frontend.cleaning import Cleaning
from audio_frontend.decoding.streaming import frame_outputs
from audio_frontend.events.event import Event
from audio_frontend.events.matching import Collars
from audio_frontend.events.windows import CONTEXT, STEP, clean_window, join_windows, window_clips
from downstream.evaluation.events import evaluate_events, match_all
from downstream.events.crops import Crops
from downstream.events.decoding import Decoder, EventPostprocessor, decode, decode_out_of_fold
from downstream.events.tagger import Regridding
from downstream.events.tracks import ACTIVE, marked_track
from downstream.schedule import Schedule
from downstream.store import Features, write_shard
from manifests.clip import Case, Clip
from manifests.marked import Marked
from manifests.recording import BACKGROUND

HOP = 0.08
FINDER = EventPostprocessor({"wheeze": Decoder()}, 80, Collars())


def random_events(random, count, seconds=20.0, label="wheeze"):
    """Events that do not overlap."""
    slots = random.choice(int(seconds / 2), count, replace=False)
    starts = np.sort(2.0 * slots + random.uniform(0, 0.8, count))
    return tuple(Event(start, start + random.uniform(0.5, 1.0), label) for start in starts.tolist())


def recording(number, marks, seconds=20.0):
    return Marked(f"r{number}", f"r{number}.wav", f"p{number}", number % 3, seconds, tuple(marks))


def track_of(events, seconds=20.0):
    return marked_track(events, round(seconds / HOP), HOP)[:, None]


@given(st.sampled_from([8000, STEP, STEP + CONTEXT - 1, STEP + CONTEXT, 2 * STEP + 77, 3 * STEP + CONTEXT + 1]))
def test_stage_0_cuts_the_windows_that_a_stream_is_heard_in(length):
    samples, hop = np.random.default_rng(0).normal(size=length).astype(np.float32), 1280
    clips = window_clips(Audio({16000: samples}, 16000, 1, "", ""), Cleaning(windows=True))
    stored = join_windows([clip[16000][::hop] for clip in clips], hop)
    streamed = frame_outputs(
        np.array_split(samples, 7),
        lambda window: clean_window(window, Cleaning())[::hop],
        hop=hop,
        step_frames=STEP // hop,
        context_frames=CONTEXT // hop,
    )
    assert np.array_equal(stored, np.concatenate(list(streamed)))
    assert len(stored) == -(-length // hop)


@pytest.mark.parametrize(("source_hop", "frames"), [(160, 922), (320, 460), (1280, 114), (2560, 57)])
def test_every_front_end_puts_a_late_sound_in_the_same_frame(source_hop, frames):
    """Encoders give a frame or two less than their length implies, which must not stretch the time."""
    source = torch.zeros(frames, 1)
    source[int(8.5 * 16000 / source_hop)] = 1
    regridded = Regridding.measured(147_456, frames, 1280)(source, 147_456)
    assert (len(regridded), int(regridded[:, 0].argmax())) == (116, 106)


@pytest.mark.parametrize("decoder", [Decoder(onset_threshold=0.5), Decoder("boundaries", 0.5, max_seconds=3)])
def test_perfect_tracks_give_the_marks_back_even_where_they_touch(decoder):
    marks = [Event(0, 0.48, "cough"), Event(0.48, 1.04, "cough"), Event(5.04, 6.0, "cough"), Event(9.2, 9.97, "cough")]
    found = decode(track_of(marks, 10.0), {"cough": decoder}, HOP, 9.97)
    assert [(event.start, event.end) for event in found] == [(mark.start, mark.end) for mark in marks]


def test_boundaries_are_chosen_for_sounds_that_fade_in_and_out():
    random = np.random.default_rng(0)
    recordings = [recording(number, random_events(random, 2)) for number in range(12)]
    tracks = [track_of(each.marks) for each in recordings]
    for track in tracks:
        blurred = np.convolve(track[:, 0, ACTIVE], np.ones(25) / 25, "same")
        track[:, 0, ACTIVE] = np.minimum(1, blurred * random.uniform(0.8, 4))
    found, decoders = decode_out_of_fold(recordings, tracks, ["wheeze"], HOP, Collars())
    assert decoders["wheeze"].method == "boundaries"
    assert match_all(recordings, found, Collars()).counts.f1 > 0.9


def test_a_folds_own_marks_have_no_say_in_its_events():
    random = np.random.default_rng(0)
    heard = [random_events(random, 6) for _ in range(12)]
    tracks = [sum(track_of([event]) * np.float32(random.uniform(0.4, 1)) for event in events) for events in heard]

    def events_of_fold(fold, marks_in_fold_0):
        marks = [events[: marks_in_fold_0 if number % 3 == 0 else 3] for number, events in enumerate(heard)]
        recordings = [recording(number, each) for number, each in enumerate(marks)]
        return decode_out_of_fold(recordings, tracks, ["wheeze"], HOP, Collars())[0][fold::3]

    assert events_of_fold(0, 0) == events_of_fold(0, 6)
    assert events_of_fold(1, 0) != events_of_fold(1, 6)


def test_marks_at_random_places_give_chance_whatever_the_decoder_tries():
    random = np.random.default_rng(0)
    recordings = [recording(number, random_events(random, 3, 60), 60) for number in range(60)]
    moved = [[Event(start, start + 0.75, "wheeze") for start in random.uniform(0, 59, 3)] for _ in recordings]
    tracks = [track_of(events, 60) for events in moved]
    found, _ = decode_out_of_fold(recordings, tracks, ["wheeze"], HOP, Collars())
    evaluation = evaluate_events(recordings, found, tracks, FINDER).final
    assert evaluation.matches.f1.low < evaluation.chance_f1 < evaluation.matches.f1.high < 0.1
    assert evaluation.frame_auc == pytest.approx(0.5, abs=0.03)


def test_the_figures_of_a_worked_example():
    """One hit, a miss, an event in a normal breath, and one where nothing is marked."""
    marks = [Event(1, 2, "wheeze"), Event(4, 5, "wheeze"), Event(7, 9, BACKGROUND), Event(10, 12, BACKGROUND)]
    recordings = [recording(0, marks, 1800), recording(1, [], 1800)]
    found = [[Event(1.1, 2.1, "wheeze"), Event(7.5, 8, "wheeze"), Event(15, 16, "wheeze")], []]
    evaluation = evaluate_events(recordings, found, [track_of(events, 1800) for events in found], FINDER).final
    matches, on_marks, agreement = evaluation.matches, evaluation.on_marks, evaluation.count_agreement
    rates = matches.precision, matches.recall, matches.f1, matches.false_alarms_per_hour
    assert [rate.value for rate in rates] == [1 / 3, 0.5, 0.4, 2]
    assert [x.value for x in (on_marks.matches.f1, on_marks.events_flagged, on_marks.background_flagged)] == [0.5] * 3
    assert (agreement.bias, agreement.clear.value, agreement.concordance) == (0.5, 1, pytest.approx(6 / 7))


def test_intervals_count_people_and_not_their_recordings():
    def width(people):
        mark = Event(1, 2, "wheeze")
        recordings = [Marked(f"r{i}", "", f"p{i % people}", 0, 20.0, (mark,)) for i in range(400)]
        recall = match_all(recordings, [[mark] * (i % 2) for i in range(400)], Collars()).recall
        return recall.high - recall.low

    assert width(20) > 3 * width(400)


def test_unmarked_stretches_count_for_less_only_in_a_partly_marked_recording_with_events(tmp_path):
    def weights(*marks_of_each):
        cases = [Case(f"s{i}", f"s{i}", 1, marks=marks) for i, marks in enumerate(marks_of_each)]
        clips = [Clip(f"0/{i}-0", "lung", case, 160_000) for i, case in enumerate(cases)]
        write_shard(tmp_path / "shard", tmp_path, 16000, [(clip, np.zeros((125, 2))) for clip in clips])
        crops = Crops(Features([tmp_path / "shard"]), clips, ["wheeze"], Schedule(unmarked_weight=0.25))
        return [each[[18, 56, 100], 0, ACTIVE].tolist() for each in crops.weights]

    wheeze, normal = Event(1, 2, "wheeze"), Event(4, 5, BACKGROUND)
    assert weights((wheeze, normal), (normal,)) == [[1, 1, 0.25], [1, 1, 1]]
    assert weights((wheeze,), ()) == [[1, 1, 1], [1, 1, 1]]
