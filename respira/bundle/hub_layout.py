"""Write a wav2vec 2.0 of stage 1 as the transformers package lays one out. Neither it nor fairseq is needed."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from audio_frontend.errors import UserError
from audio_frontend.files import check_outputs, write_bytes, write_json, write_text
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.weights import Weights
from respira.bundle.format import NOT_A_DEVICE

NAMES = {
    r"(feature_extractor\.conv_layers\.\d+)\.0\.(\w+)": r"wav2vec2.\1.conv.\2",
    r"(feature_extractor\.conv_layers\.\d+)\.2(?:\.1)?\.(\w+)": r"wav2vec2.\1.layer_norm.\2",
    r"layer_norm\.(\w+)": r"wav2vec2.feature_projection.layer_norm.\1",
    r"post_extract_proj\.(\w+)": r"wav2vec2.feature_projection.projection.\1",
    r"encoder\.pos_conv\.0\.(\w+)": r"wav2vec2.encoder.pos_conv_embed.conv.\1",
    r"(encoder\.layers\.\d+)\.self_attn\.(.+)": r"wav2vec2.\1.attention.\2",
    r"(encoder\.layers\.\d+)\.self_attn_layer_norm\.(\w+)": r"wav2vec2.\1.layer_norm.\2",
    r"(encoder\.layers\.\d+)\.fc1\.(\w+)": r"wav2vec2.\1.feed_forward.intermediate_dense.\2",
    r"(encoder\.layers\.\d+)\.fc2\.(\w+)": r"wav2vec2.\1.feed_forward.output_dense.\2",
    r"encoder\.(layers\.\d+\.final_)?layer_norm\.\w+": r"wav2vec2.\g<0>",
    r"mask_emb": "wav2vec2.masked_spec_embed",
    r"quantizer\.vars": "quantizer.codevectors",
    r"final_proj\.(\w+)": r"project_hid.\1",
    r"(quantizer\.weight_proj|project_q)\.(weight|bias)": r"\g<0>",
}
"""From fairseq's names to those of `Wav2Vec2ForPreTraining`."""
HUB_FILES = ("model.safetensors", "preprocessor_config.json", "config.json")
NOTHING = rb"(?!)"
CARD = """---
library_name: transformers
pipeline_tag: feature-extraction
tags: [audio, wav2vec2, respira]
---

# wav2vec 2.0 for respiratory sounds

{notice}

It was trained without labels, with respira. The terms of the models that it learnt from apply to it, and so do those
of the recordings: a model can retain something of what it heard.

| | |
|---|---|
{facts}

```python
from transformers import AutoFeatureExtractor, AutoModel

extractor, model = AutoFeatureExtractor.from_pretrained(folder), AutoModel.from_pretrained(folder)
inputs = extractor(samples, sampling_rate={rate}, return_tensors="pt")  # mono, at {rate} Hz
frames = model(**inputs).last_hidden_state
```

The quantiser and the projections are here too, so that pretraining can go on. `AutoModel` reports them as unused.
"""


def _renamed(name: str) -> str:
    for pattern, replacement in NAMES.items():
        if match := re.fullmatch(pattern, name):
            return match.expand(replacement)
    raise UserError(f"The wav2vec 2.0 of transformers has no place for {name}. Use the model through fairseq.")


def _tensors(encoder: Weights) -> dict[str, Tensor]:
    width = encoder.about["encoder_embed_dim"]
    # fairseq leaves the projection out where the convolutions have the transformer's width.
    identity = {"post_extract_proj.weight": torch.eye(width), "post_extract_proj.bias": torch.zeros(width)}
    return {_renamed(name): x.float().contiguous() for name, x in (identity | encoder.tensors).items()}


def _config(encoder: Weights) -> dict[str, Any]:
    about = encoder.about
    channels, kernels, strides = zip(*about["conv_feature_layers"], strict=True)
    if "project_q.weight" not in encoder.tensors:
        raise UserError("This wav2vec 2.0 was fine-tuned, or has lost its quantiser. Give a checkpoint of pretraining.")
    projected, codevector = encoder.tensors["project_q.weight"].shape
    return {
        "model_type": "wav2vec2",
        "architectures": ["Wav2Vec2ForPreTraining"],
        "feat_extract_norm": "layer" if about["extractor_mode"] == "layer_norm" else "group",
        "feat_extract_activation": "gelu",
        "conv_dim": channels,
        "conv_kernel": kernels,
        "conv_stride": strides,
        "conv_bias": about["conv_bias"],
        "num_conv_pos_embeddings": about["conv_pos"],
        "num_conv_pos_embedding_groups": about["conv_pos_groups"],
        "num_hidden_layers": about["encoder_layers"],
        "hidden_size": about["encoder_embed_dim"],
        "hidden_act": "gelu",
        "intermediate_size": about["encoder_ffn_embed_dim"],
        "num_attention_heads": about["encoder_attention_heads"],
        "do_stable_layer_norm": about["layer_norm_first"],
        "layer_norm_eps": 1e-5,
        "num_codevector_groups": about["latent_groups"],
        "num_codevectors_per_group": about["latent_vars"],
        "codevector_dim": codevector,
        "proj_codevector_dim": projected,
    }


def write_hub_layout(folder: Path, encoder: Weights, facts: Mapping[str, str]) -> Path:
    """`facts` are the rows of the card. A model that heard audio played faster takes it at a lower rate."""
    check_outputs(
        "--transformers", [card := folder / "README.md"], rb"---.*It was trained without labels, with respira"
    )
    if not card.exists():  # the card is written first, and vouches for the files beside it
        check_outputs("--transformers", [folder / name for name in HUB_FILES], NOTHING)
    rate = SAMPLE_RATE // encoder.about.get("speed", 1)
    preprocessor = {
        "feature_extractor_type": "Wav2Vec2FeatureExtractor",
        "feature_size": 1,
        "sampling_rate": rate,
        "do_normalize": encoder.about["normalize"],
        "padding_side": "right",
        "padding_value": 0.0,
        # A group norm over time sees the padding with or without a mask, and such models are trained without one.
        "return_attention_mask": encoder.about["extractor_mode"] == "layer_norm",
    }
    config = _config(encoder)
    rows = "\n".join(f"| {name} | {fact} |" for name, fact in facts.items())
    write_text(card, CARD.format(notice=NOT_A_DEVICE, facts=rows, rate=rate))
    write_bytes(folder / "model.safetensors", safetensors.torch.save(_tensors(encoder), {"format": "pt"}))
    write_json(folder / "preprocessor_config.json", preprocessor)
    write_json(folder / "config.json", config)
    return folder
