"""The supervised pre-training of Chen et al. 2022, section 2.2."""

from collections.abc import Sequence

import torch

from audio_frontend.weights import Weights


def average_model(models: Sequence[Weights]) -> Weights:
    """Equation 4: Model_ave = ave(Model_breath, Model_cough, Model_speech), the mean of each tensor.

    Each sound's model is then trained again from it. The models must share their training folds, or it would leak.
    """
    means = {}
    for name, tensor in models[0].tensors.items():
        stacked = torch.stack([model.tensors[name].double() for model in models])
        means[name] = stacked.mean(dim=0).to(tensor.dtype)
    return Weights(means, models[0].about)
