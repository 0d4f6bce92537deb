import json
import zlib

import numpy as np
import pytest
import torch

from audio_frontend.errors import UserError
from audio_frontend.front_ends import Cnn14Embedding, LogMel, Mfcc, Wav2Vec2, Whisper, hub
from audio_frontend.front_ends.augment import Augment, augment
from audio_frontend.front_ends.transformer import together
from audio_frontend.kernels.compute import has_bfloat16
from audio_frontend.kernels.layers import freeze
from audio_frontend.weights import load_pickled
from downstream.classifiers import TunedCnn14
from tests.making import burst, needs_int16

PUBLIC = "facebook/wav2vec2-base-960h"


@torch.no_grad()
def frames(front_end, samples, dtype=torch.float32):
    network = freeze(front_end.build(front_end.weights()), torch.device("cpu"), dtype)
    return network(torch.as_tensor(samples).float().reshape(1, -1))[0].float()


def test_spectral_front_ends_give_torchaudios_numbers(shared):
    reference = np.load(shared / "reference/torchaudio.npz")
    expected = np.concatenate([reference[name] for name in ("mfcc", "mfcc_delta", "mfcc_delta2")])
    np.testing.assert_allclose(frames(Mfcc(), reference["waveform"]).T, expected, atol=2e-3)
    np.testing.assert_allclose(frames(LogMel(), reference["waveform"]).T, reference["log_mel"], atol=2e-3)


def normalised(samples):
    return torch.from_numpy((samples - samples.mean()) / np.sqrt(samples.var() + 1e-7))[None]


def hidden_states(source, samples):
    from transformers import Wav2Vec2Model

    with torch.no_grad():
        return (
            Wav2Vec2Model.from_pretrained(source).eval()(normalised(samples), output_hidden_states=True).hidden_states
        )


@pytest.mark.slow
@pytest.mark.usefixtures("each_kernel")
def test_the_public_wav2vec2_gives_transformers_hidden_states_and_nearly_so_in_bfloat16(cough):
    front_end, samples = Wav2Vec2(source=PUBLIC, layers=tuple(range(13))), cough[:40000]
    ours = frames(front_end, samples)
    errors = (ours - torch.cat(hidden_states(PUBLIC, samples), dim=2)[0]).unflatten(1, (13, -1)).abs().amax(dim=(0, 2))
    # Rounding grows with depth. In the last layer, transformers in float32 is itself 2e-4 from float64.
    assert errors[:4].max() < 1e-4
    assert errors.max() < 5e-4
    rounded = frames(front_end, samples, torch.bfloat16)
    cosines = torch.cosine_similarity(*(x.unflatten(1, (13, -1)) for x in (ours, rounded)), dim=2)
    assert cosines.mean(dim=0).min() > 0.999


@needs_int16
@pytest.mark.parametrize(
    "front_end",
    [Wav2Vec2(source=PUBLIC, layers=tuple(range(13))), Whisper(source="openai/whisper-tiny", layers=(1, 4))],
)
def test_int16_keeps_every_layer_near_float32(front_end, cough):
    both = [frames(front_end, cough[:40000], dtype) for dtype in (torch.float32, torch.int16)]
    cosines = torch.cosine_similarity(*(x.unflatten(1, (len(front_end.layers), -1)) for x in both), dim=2)
    assert cosines.mean(dim=0).min() > 0.9999
    assert not torch.equal(*both)


@pytest.mark.slow
@pytest.mark.usefixtures("each_kernel")
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, pytest.param(torch.int16, marks=needs_int16)])
@pytest.mark.parametrize(
    "front_end", [Wav2Vec2(source=PUBLIC, layers=(0, 2)), Whisper(source="openai/whisper-tiny", pool=True), Mfcc()]
)
@torch.no_grad()
def test_a_clips_features_do_not_depend_on_its_batch(front_end, dtype, cough):
    network = freeze(front_end.build(front_end.weights()), torch.device("cpu"), dtype)
    clips = [torch.as_tensor(x).float()[None] for x in (cough[:21000], 50 * burst(0, 3.1), burst(1, 0.1), cough[:8000])]
    if dtype == torch.bfloat16 and not has_bfloat16(torch.device("cpu")):  # emulated, it takes 20 times as long
        clips = [clip[:, : max(1600, clip.shape[1] // 5)] for clip in clips]
    found = together(network, clips)
    for clip, joined in zip(clips, found, strict=True):
        torch.testing.assert_close(joined, network(clip), atol=1e-4 if dtype == torch.float32 else 0.05, rtol=0)
    # With the same shapes no rounding can differ, so the slightest trace of a neighbour would show.
    among_others = together(network, [clips[0], *(clip.flip(1) for clip in clips[1:])])
    assert torch.equal(among_others[0], found[0])
    assert not torch.equal(among_others[1], found[1])


@pytest.mark.parametrize("large", [False, True])
def test_both_wav2vec2_layouts_load_from_a_folder(large, tmp_path):
    from transformers import Wav2Vec2Config, Wav2Vec2ForPreTraining

    torch.manual_seed(0)
    sizes = {"hidden_size": 32, "intermediate_size": 64, "num_hidden_layers": 3, "num_attention_heads": 2}
    layout = {"feat_extract_norm": "layer", "do_stable_layer_norm": True, "conv_bias": True} if large else {}
    Wav2Vec2ForPreTraining(Wav2Vec2Config(conv_dim=[16] * 7, **sizes, **layout)).save_pretrained(tmp_path)
    ours = frames(Wav2Vec2(source=str(tmp_path)), burst(0, 2.3))
    torch.testing.assert_close(ours, hidden_states(tmp_path, burst(0, 2.3))[2][0], atol=1e-4, rtol=0)
    assert frames(Wav2Vec2(source=str(tmp_path)), burst(0, 0.01)).shape == (1, 32)
    with pytest.raises(UserError, match="Choose from 0 to 3"):
        Wav2Vec2(source=str(tmp_path), layers=(4,)).weights()


def test_whisper_gives_transformers_hidden_states():
    from transformers import WhisperFeatureExtractor, WhisperModel

    source, samples = "openai/whisper-tiny", burst(0, 30)
    mel = WhisperFeatureExtractor()(samples, sampling_rate=16000, return_tensors="pt").input_features
    with torch.no_grad():
        expected = WhisperModel.from_pretrained(source).encoder(mel, output_hidden_states=True).hidden_states[1][0]
    torch.testing.assert_close(frames(Whisper(source=source, layers=(1,)), samples), expected, atol=2e-3, rtol=0)


@pytest.mark.slow
def test_cnn14_loads_the_published_layout_and_gives_the_authors_embeddings(shared, tmp_path):
    def stand_in(key, shape):
        z = np.random.RandomState(zlib.crc32(key.encode())).standard_normal(shape)
        if len(shape) > 1:
            return torch.tensor(z * np.sqrt(2 / np.prod(shape[1:]))).float()
        return torch.tensor(1 + 0.1 * abs(z) if key.endswith(("weight", "running_var")) else 0.1 * z).float()

    keys = json.loads((shared / "reference/cnn14_16k_keys.json").read_bytes())
    reference, path = np.load(shared / "reference/cnn14.npz"), tmp_path / "panns.pth"
    tensors = {key: stand_in(key, shape) if shape else torch.tensor(0) for key, shape in keys.items()}
    for rate, bins in ((32000, 513), (16000, 257)):
        torch.save({"iteration": 1, "model": tensors | {"logmel_extractor.melW": torch.zeros(bins, 64)}}, path)
        front_end = Cnn14Embedding(source=str(path), sample_rate=rate)
        ours, expected = frames(front_end, reference["waveform"])[0].numpy(), reference[f"embedding_{rate // 1000}k"]
        assert np.linalg.norm(ours - expected) < 1e-4 * np.linalg.norm(expected)
    assert frames(front_end, burst(0, 0.1)).shape == (1, 2048)
    tuned = TunedCnn14(source=str(path))
    assert torch.equal(tuned.network(64, 32, tuned.pretrained())[0].fc1.weight, tensors["fc1.weight"])
    with pytest.raises(UserError, match="for 16000 Hz"):
        Cnn14Embedding(source=str(path), sample_rate=32000).weights()


def test_a_checkpoint_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    torch.save({"model": Trap()}, tmp_path / "trap.pt")
    with pytest.raises(UserError, match="could run code"):
        load_pickled(tmp_path / "trap.pt")
    assert not (tmp_path / "ran").exists()


def test_without_the_hub_the_message_names_the_recipe_that_needs_none(monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    with pytest.raises(UserError, match="--config tiny"):
        hub.fetch("nobody/uncached", "config.json")


@pytest.mark.parametrize(("keep_level", "peak"), [(False, 1), (True, 0.1)])
def test_an_augmented_copy_keeps_its_clips_peak_where_the_level_is_kept(keep_level, peak):
    clip = 0.1 * burst(0) / abs(burst(0)).max()
    copy = augment(clip, 16000, Augment(noise="white"), np.random.default_rng(0), keep_level=keep_level)
    assert abs(copy).max() == pytest.approx(peak)


@torch.no_grad()
def test_whisper_hears_a_quiet_clip_while_it_is_tuned_in_float16():
    front_end, quiet = Whisper(source="openai/whisper-tiny", layers=(0,)), 1e-4 * torch.from_numpy(burst(0, 0.2))[None]
    network = front_end.build(front_end.weights())
    with torch.autocast("cpu", torch.float16):
        rounded = network(quiet)
    torch.testing.assert_close(rounded, network(quiet), atol=0.02, rtol=0)
