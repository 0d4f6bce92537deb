"""The counter's network in PyTorch, and the training of one."""

import math

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from audio_frontend.coughs.network import LAYERS
from audio_frontend.coughs.traceable import convolve
from audio_frontend.kernels.compute import has_bfloat16
from benchmarks.counter.mixing import Mixer
from benchmarks.counter.spectra import Spectrum

UPDATES = 7500
BATCH = 24
REVIEWS = (0.15, 0.4, 0.7)
"""The shares of the updates after which the network marks the unmarked coughs, and finds its own false alarms."""
LEARNING_RATE, WEIGHT_DECAY, DROPOUT = 4e-3, 0.1, 0.1


class Network(nn.Module):
    """`audio_frontend.coughs.network.logits` for batches, with batch normalisation. Kernels are matrices, for Muon."""

    def __init__(self) -> None:
        super().__init__()
        inputs = [2, *(layer.channels for layer in LAYERS)]
        sizes = [(layer.channels, math.prod(layer.kernel) * n) for layer, n in zip(LAYERS, inputs, strict=False)]
        self.kernels = nn.ParameterList(torch.randn(size) / math.sqrt(size[1]) for size in sizes)
        self.norms = nn.ModuleList(nn.BatchNorm2d(layer.channels) for layer in LAYERS)
        self.output = nn.Linear(LAYERS[-1].channels, 2)
        nn.init.constant_(self.output.bias, -2)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        x = inputs.permute(0, 3, 2, 1).contiguous(memory_format=torch.channels_last)
        for layer, kernel, norm in zip(LAYERS, self.kernels, self.norms, strict=True):
            y = functional.relu(norm(convolve(x, kernel, layer)), inplace=True)
            x = x + functional.dropout2d(y, DROPOUT, self.training) if layer.dilation else y
        return self.output(x.permute(0, 2, 3, 1).flatten(1, 2)).float()

    def weights(self) -> dict[str, np.ndarray]:
        """For the NumPy network, with the normalisation folded in."""
        found = {f"output.{name}": value for name, value in self.output.state_dict().items()}
        for number, (kernel, norm) in enumerate(zip(self.kernels, self.norms, strict=True)):
            state = norm.state_dict()
            scale = state["weight"] / torch.sqrt(state["running_var"] + 1e-5)
            found[f"{number}.weight"] = kernel * scale[:, None]
            found[f"{number}.bias"] = state["bias"] - state["running_mean"] * scale
        return {name: value.detach().numpy() for name, value in found.items()}


def train(spectra: list[Spectrum], seed: int, updates: int = UPDATES) -> dict[str, np.ndarray]:
    torch.manual_seed(seed)
    mixer, network = Mixer(spectra, np.random.default_rng(seed)), Network()
    autocast = torch.autocast("cpu", torch.bfloat16, enabled=has_bfloat16(torch.device("cpu")))
    first, *hidden = network.kernels
    others = [first, *network.norms.parameters(), *network.output.parameters()]
    optimisers = (
        torch.optim.Muon(hidden, LEARNING_RATE, WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, LEARNING_RATE, weight_decay=0.01, fused=True),
    )

    def predict(inputs: np.ndarray) -> np.ndarray:
        with torch.no_grad(), autocast:
            return network.eval()(torch.from_numpy(inputs)[None])[0].sigmoid().numpy()

    for update in range(updates):
        if update in [round(share * updates) for share in REVIEWS]:
            mixer.review(predict)
        batch = mixer.batch(BATCH)
        with autocast:
            outputs = network.train()(torch.from_numpy(batch.inputs))
        weight = torch.from_numpy(batch.known) * torch.tensor([1.0, 2.0])
        functional.binary_cross_entropy_with_logits(outputs, torch.from_numpy(batch.targets), weight).backward()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = LEARNING_RATE * min((update + 1) / 50, 1 - update / updates)
            optimiser.step()
            optimiser.zero_grad()
    return network.weights()
