"""The second layer of Soltanian and Borna's network in its three forms, on one batch at the paper's sizes."""

from functools import partial
from typing import Any

import torch
from torch import nn

from benchmarks.measure import race
from downstream.classifiers import LeNet


def run() -> dict[str, Any]:
    layers = {kind: LeNet(layer=kind).convolution(20) for kind in ("plain", "separable", "dense")}
    x = torch.randn(10, 20, 25, 10, requires_grad=True)

    def step(layer: nn.Module) -> None:
        layer(x).sum().backward()

    seconds = race({kind: partial(step, layer) for kind, layer in layers.items()}, 20)
    return {
        "quadratic": {
            kind: {
                "parameters": sum(parameter.numel() for parameter in layer.parameters()),
                "forward_and_backward_ms": 1000 * seconds[kind],
                "time_over_plain": seconds[kind] / seconds["plain"],
            }
            for kind, layer in layers.items()
        }
    }
