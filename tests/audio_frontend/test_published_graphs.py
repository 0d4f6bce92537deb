"""Graphs with the inputs and outputs of HeAR and OPERA."""

import warnings

import numpy as np
import pytest
import torch
from torch import nn

from audio_frontend.front_ends import Onnx
from audio_frontend.front_ends.published_inputs import opera_input
from tests.making import burst


class LikeHear(nn.Module):
    def forward(self, image):
        return image[:, 0, :97, :6], image[:, 0, 0, :4]


class CountsFrames(nn.Module):
    def forward(self, frames):
        return (frames >= 0).float().sum(dim=1)


def export(path, module, shape, **options):
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(module, (torch.zeros(shape),), path, dynamo=False, input_names=["x"], **options)
    return str(path)


def hear(front_end, seconds):
    return front_end.build(front_end.weights())(torch.from_numpy(burst(0, seconds))[None])[0]


def test_hear_gives_its_embedding_unless_another_output_is_named(tmp_path):
    names = ["last_hidden_state", "pooler_output"]
    source = export(tmp_path / "hear.onnx", LikeHear(), (1, 1, 192, 128), output_names=names)
    assert hear(Onnx(source=source, input="hear"), 2).shape == (1, 4)
    assert hear(Onnx(source=source, input="hear", output=names[0]), 2).shape == (97, 6)


@pytest.mark.parametrize(("seconds", "frames"), [(1, [256]), (12, [256, 256])])
def test_opera_gt_gets_256_frames(tmp_path, seconds, frames):
    source = export(tmp_path / "gt.onnx", CountsFrames(), (1, 256, 64))
    assert hear(Onnx(source=source, input="opera"), seconds)[:, 0].tolist() == frames


def test_opera_ct_hears_a_long_clip_whole_and_a_short_one_for_8_seconds(tmp_path):
    source = export(tmp_path / "ct.onnx", CountsFrames(), (1, 251, 64), dynamic_axes={"x": {1: "frames"}})
    front_end = Onnx(source=source, input="opera")
    assert hear(front_end, 1)[:, 0].tolist() == [251]
    assert hear(front_end, 12)[:, 0].tolist() == [376]
    assert hear(Onnx(source=source, input="opera", window_seconds=8), 12)[:, 0].tolist() == [251, 251]


def test_opera_gets_a_short_clip_last_after_its_repeats(tmp_path):
    source = export(tmp_path / "same.onnx", nn.ReLU(), (1, 251, 64), dynamic_axes={"x": {1: "frames"}})
    clip = burst(0, 3)
    last, first = np.concatenate([clip[16000:], clip, clip]), np.concatenate([clip, clip, clip[:32000]])
    np.testing.assert_allclose(hear(Onnx(source=source, input="opera"), 3), opera_input(last)[-95:], atol=1e-5)
    kept_first = hear(Onnx(source=source, input="opera", fill="repeat"), 3)
    np.testing.assert_allclose(kept_first, opera_input(first)[:95], atol=1e-5)
