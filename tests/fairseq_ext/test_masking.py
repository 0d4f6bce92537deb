import numpy as np
import pytest
from fairseq.data.data_utils import compute_mask_indices
from hypothesis import given
from hypothesis import strategies as st

from audio_frontend.errors import UserError
from fairseq_ext.dataset import Clips
from fairseq_ext.masking import Masking
from tests.fairseq_ext.test_model import config


def runs(masks, value=True):
    """The lengths of the runs of `value` that touch neither end of their clip."""
    lengths = []
    for mask in masks:
        edges = np.flatnonzero(np.diff(mask)) + 1
        lengths += [length for start, length in zip(edges, np.diff(edges), strict=False) if mask[start] == value]
    return np.array(lengths)


def single_clips(**settings):
    """One clip to a batch, so that no frame is dropped to even the batch out."""
    masking = Masking.of(config(**settings))
    return [masking.draw(1, 500, seed)[0] for seed in range(30)]


def test_the_default_masks_are_fairseqs():
    expected = compute_mask_indices((4, 99), None, 0.65, 10, min_masks=2, seed=7, epoch=0, indices=np.arange(4))
    np.testing.assert_array_equal(Masking.of(config()).draw(4, 99, 7), expected)


def test_spans_that_must_not_overlap_keep_their_length_and_their_distance():
    masks = single_clips(no_mask_overlap=True, mask_min_space=3)
    assert set(runs(masks)) == {10}
    assert runs(masks, False).min() == 3


@pytest.mark.parametrize(
    ("selection", "other", "mean", "deviation"),
    [("uniform", 8, 14, 3.74), ("normal", 2, 10, 2), ("poisson", 0, 10, 3.16)],
)
def test_the_lengths_follow_the_selection(selection, other, mean, deviation):
    lengths = runs(single_clips(mask_selection=selection, mask_other=other, no_mask_overlap=True, mask_prob=0.3))
    assert lengths.mean() == pytest.approx(mean, abs=0.5)
    assert lengths.std() == pytest.approx(deviation, abs=0.4)


def test_dropout_reaches_the_batches(tsvs):
    def masked(**settings):
        clips = Clips(tsvs / "train.tsv", config(**settings), crop=16000, normalise=True, batches_per_update=1)
        return clips.collater([14, 15, 16])["sample_size"]

    assert masked(mask_dropout=0.5) == pytest.approx(masked() / 2, abs=2)


@given(
    selection=st.sampled_from(["static", "uniform", "normal", "poisson"]),
    no_overlap=st.booleans(),
    dropout=st.floats(0, 0.99),
    frames=st.integers(25, 120),
    seed=st.integers(0, 1 << 30),
)
def test_every_clip_has_as_many_masked_frames_and_some_context(selection, no_overlap, dropout, frames, seed):
    masking = Masking(0.65, 10, selection, 5, no_overlap, 1, dropout)
    masks = masking.draw(3, frames, seed)
    (count,) = set(masks.sum(axis=1))
    assert 2 <= count < frames
    np.testing.assert_array_equal(masks, masking.draw(3, frames, seed))


@pytest.mark.parametrize("setting", [{"mask_other": 3}, {"mask_min_space": 4}, {"require_same_masks": False}])
def test_a_setting_that_would_have_no_effect_is_refused(setting):
    with pytest.raises(UserError, match=next(iter(setting))):
        Masking.of(config(**setting))
