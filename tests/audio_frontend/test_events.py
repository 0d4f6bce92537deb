"""Finding events in frames, matching them with marks, and writing them for other programs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mir_eval.transcription import match_notes
from praatio import textgrid

from audio_frontend.events.detection import EventRule, EventStream, event_frames, find_events
from audio_frontend.events.event import Event
from audio_frontend.events.label_files import audacity_text, praat_text
from audio_frontend.events.matching import Collars, EventCounts, count_matches, match_spans


def random_spans(random, count, seconds):
    starts = random.integers(0, seconds * 100, count) / 100
    return np.stack([starts, starts + random.integers(5, 250, count) / 100], axis=1)


@pytest.mark.parametrize("collars", [Collars(), Collars(0.25, 0.25, 0.0), Collars(0.5, 0.1, 0.5)])
def test_matching_agrees_with_mir_eval(collars):
    """Crowded events, where a greedy matching finds fewer pairs, on a grid, so that many lie right on a collar."""
    random, total = np.random.default_rng(0), 0
    for _ in range(60):
        marked, found = (random_spans(random, random.integers(1, 40), 3) for _ in range(2))
        theirs = match_notes(
            marked,
            np.ones(len(marked)),
            found,
            np.ones(len(found)),
            onset_tolerance=collars.onset_seconds,
            offset_min_tolerance=collars.offset_seconds,
            offset_ratio=collars.offset_share + 1e-9,
        )
        ours = match_spans(marked, found, collars)
        assert len(ours) == len(theirs) == len(set(ours[:, 0])) == len(set(ours[:, 1]))
        total += len(ours)
    assert total > 200


def test_a_hit_needs_the_same_label_and_is_counted_once():
    marked = [Event(1, 2, "wheeze"), Event(5, 6, "crackle")]
    found = [Event(1, 2, "wheeze"), Event(1.1, 2, "wheeze"), Event(5, 6, "wheeze")]
    counts = count_matches(marked, found, Collars())
    assert counts == EventCounts(hits=1, marked=2, found=3)
    assert (counts.precision, counts.recall, counts.f1, counts.false_alarms) == (1 / 3, 0.5, 0.4, 2)
    assert count_matches([], [], Collars()).f1 is None


def test_events_at_random_places_are_hit_as_often_as_the_collars_allow():
    random, seconds, count = np.random.default_rng(0), 100_000, 10_000
    marked, found = (random.uniform(0, seconds, (count, 1)) + np.array([0, 0.5]) for _ in range(2))
    chance = 2 * Collars().onset_seconds * count / seconds
    assert len(match_spans(marked, found, Collars())) / count == pytest.approx(chance, rel=0.15)


def test_onsets_part_a_bout_and_blips_are_dropped():
    active, onsets = np.zeros(200), np.zeros(200)
    active[20:80] = active[120:123] = 0.9
    active[40] = 0.1
    active[150:170] = 0.6
    onsets[[21, 50, 78]] = 0.8

    def times(**rule):
        return [(event.start, event.end) for event in find_events(active, onsets, EventRule(**rule), 0.02, "cough")]

    assert times() == [(0.4, 1.6), (3.0, 3.4)]
    assert times(onset_threshold=0.5) == [(0.4, 1.0), (1.0, 1.6), (3.0, 3.4)]
    assert times(min_score=0.7) == [(0.4, 1.6)]
    assert times(smoothing_seconds=0) == [(0.4, 0.8), (0.82, 1.6), (3.0, 3.4)]


def test_a_weak_piece_is_the_tail_of_the_event_before_it_and_no_part_of_the_next():
    active, onsets = np.r_[np.zeros(10), np.repeat([0.6, 0.95, 0.6, 0.6], 10), np.zeros(10)], np.zeros(60)
    onsets[[20, 30, 40]] = 0.8
    found = find_events(active, onsets, EventRule(onset_threshold=0.5, min_score=0.9), 0.02, "cough")
    assert [(event.start, event.end) for event in found] == [(0.4, 1.0)]


@pytest.mark.parametrize("tail", [0, 5, 50])
def test_a_doubtful_tail_does_not_drop_a_certain_event(tail):
    active = np.r_[np.zeros(20), np.full(10, 0.95), np.full(tail, 0.55), np.zeros(20), np.full(6, 0.8), np.zeros(20)]
    found = find_events(active, None, EventRule(score_seconds=0.2, min_score=0.85), 0.02, "cough")
    assert [(event.start, event.score) for event in found] == [(0.4, pytest.approx(0.95))]


@given(st.integers(0, 999), st.lists(st.integers(0, 900), max_size=30), st.sampled_from([0, 0.1, 0.3]))
def test_where_a_stream_is_cut_changes_no_event(seed, cuts, smoothing):
    random = np.random.default_rng(seed)
    levels = np.repeat(random.choice([0.0, 0.0, 0.3, 0.6], 900), random.integers(1, 30, 900))[:900]
    active, onsets = np.float32([levels + 0.4 * random.random(900), random.random(900)])
    rule = EventRule(smoothing_seconds=smoothing, onset_threshold=0.7, min_score=0.55)
    stream, events = EventStream(rule, 1 / 50, "cough"), []
    for block in np.split(np.arange(900), sorted(cuts)):
        events += stream.push(active[block], onsets[block])
    events += stream.finish()
    spans, scores = event_frames(active, onsets, rule, 1 / 50)
    assert [[round(event.start * 50), round(event.end * 50)] for event in events] == spans.tolist()
    assert [event.score for event in events] == scores.tolist()


def test_label_files_hold_overlapping_classes_and_odd_labels(tmp_path):
    odd = 'râle "fin"'
    events = [Event(0.5, 1.0, "wheeze"), Event(0, 0.75, odd), Event(1.0, 3.0, "wheeze")]
    (path := tmp_path / "a.TextGrid").write_text(praat_text(events, ["wheeze", odd, "none"], 3.0), "utf-8")
    grid = textgrid.openTextgrid(path, False)
    assert sorted(Event(*entry) for tier in grid.tiers for entry in tier.entries) == sorted(events)
    assert (len(grid.tiers), grid.maxTimestamp) == (3, 3.0)
    assert audacity_text([Event(1, 2.5, "a\tb\n")]) == "1.000000\t2.500000\ta b\n"
