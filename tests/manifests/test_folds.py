from collections import Counter, defaultdict

import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st

import respira
from audio_frontend.errors import UserError
from benchmarks.channels import through_codec
from downstream.targets import Classes
from manifests.batching import like_length_batches
from manifests.clip import Case, Clip
from manifests.corpora.reading import Data
from manifests.fairseq_tsv import pretraining_split
from manifests.folds import assign_folds
from manifests.manifest import read_manifest
from tests.making import burst, corpus, csv_rows, quick, wav, write

PEOPLE = st.lists(st.tuples(st.integers(0, 1), st.integers(1, 3)), min_size=2, max_size=60)


def clips_of(people):
    return [
        Clip(f"{i}-{k}", "cough", Case(f"s{i}", f"s{i}", label))
        for i, (label, count) in enumerate(people)
        for k in range(count)
    ]


@given(PEOPLE, st.integers(2, 7), st.integers(0, 99))
def test_a_subject_has_one_fold_and_the_classes_spread_evenly_in_any_row_order(people, count, seed):
    clips, data = clips_of(people), Data(folds=count, fold_seed=seed)
    dealt, folds = assign_folds(clips, data, None, Classes().strata), defaultdict(set)
    for clip in dealt:
        folds[clip.case.subject, clip.case.label].add(clip.case.fold)
    assert all(len(own) == 1 for own in folds.values())
    for label in (0, 1):
        sizes = Counter(min(own) for (_, side), own in folds.items() if side == label)
        assert np.ptp([sizes[fold] for fold in range(count)]) <= 1
    assert assign_folds(clips[::-1], data, None, Classes().strata) == dealt[::-1]


@given(PEOPLE)
def test_pretraining_splits_by_subject_and_never_hears_the_test_set(people):
    split = pretraining_split([*clips_of(people), Clip("t", "cough", Case("t", "t", split="test"))], "all")
    train, valid = ({clip.case.subject for clip in split[part]} for part in ("train", "valid"))
    assert train
    assert valid
    assert sorted([*train, *valid]) == sorted(f"s{i}" for i in range(len(people)))


@given(st.lists(st.integers(8000, 64000), max_size=50))
def test_batches_hold_every_clip_and_only_like_lengths(sizes):
    sizes = sorted(sizes)
    batches = [sizes[part] for part in like_length_batches(sizes, 128000, None)]
    assert [size for batch in batches for size in batch] == sizes
    assert all(batch[-1] <= 1.25 * batch[0] and len(batch) * batch[0] <= 128000 for batch in batches)


def test_copies_share_a_fold_and_those_with_opposite_labels_are_set_aside(tmp_path):
    path = corpus(tmp_path / "corpus")
    wav(path.parent / "mp3.wav", through_codec(burst(0, colour=0), 16000, "mp3", 16000))
    wav(path.parent / "quiet.wav", soxr.resample(burst(0, colour=0), 16000, 44100) / 10, 44100)
    wav(path.parent / "opposite.wav", burst(1, colour=1) / 2)
    wav(path.parent / "tested.wav", burst(2, colour=0) / 2)
    write(path, path.read_text() + "mp3.wav,0,x,cough\nquiet.wav,0,y,cough\nopposite.wav,0,z,cough\n")
    other = write(tmp_path / "other.csv", "path,label\ncorpus/tested.wav,0\n")
    respira.run(
        config=quick(tmp_path), data=[path, other], exp=tmp_path / "exp", stop_stage=0, overrides=["data.test=other"]
    )
    folds = {clip.case.subject: clip.case.fold for clip in read_manifest(tmp_path / "exp/data/manifest.jsonl")}
    assert folds["table/s0"] == folds["table/x"] == folds["table/y"]
    assert {row["subject"]: row["reason"] for row in csv_rows((tmp_path / "exp/data/rejects.csv").read_text())} == {
        "table/s1": "copies with opposite labels",
        "table/z": "copies with opposite labels",
        "table/s2": "copy of a test recording",
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text, "3 positive and 3 negative.*data.folds"),
        (lambda text: text.replace(",1,", ",0,"), "0 positive and 6 negative.*Two classes"),
        (lambda text: text.replace(".wav", ".flac"), "None of the 6 recordings is usable"),
    ],
)
def test_too_little_data_stops_stage_0_with_the_counts(change, message, tmp_path):
    path = corpus(tmp_path / "corpus", 6)
    with pytest.raises(UserError, match=message):
        respira.run(config=quick(tmp_path), data=write(path, change(path.read_text())), exp=tmp_path / "exp")
    assert not (tmp_path / "exp/features").exists()
