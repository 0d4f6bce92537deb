"""A rate per minute from the front end `rhythm`, by a weighted sum of harmonics (after Hermes 1988).

A breath has two sounds, so its envelope is often strongest at twice its rate. Each candidate rate gets the sum of the
spectrum at its own multiples. All candidates share the weights of that sum. Of the training set's rates the model
keeps one number, their geometric mean, as the centre of a broad prior that decides between a rate and its double.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import torch
from torch import Tensor, nn

from audio_frontend.errors import UserError
from audio_frontend.front_ends import FrontEnd
from audio_frontend.front_ends.rhythm import RATES_PER_MINUTE, STEPS_PER_OCTAVE
from audio_frontend.settings import Amount, Range
from audio_frontend.weights import Weights
from downstream.classifiers.base import Classifier
from downstream.examples import Examples
from downstream.schedule import Fitting

MULTIPLES = (0.5, 1, 1.5, 2, 3, 4)
SLOWEST, FASTEST = 3, 240
LABEL_DEVIATION = 0.02
"""Of the logarithm of a label: how exactly it is taken to be known."""
PEAK_STEPS = 3
MAX_ROWS = 5000
CANDIDATES = np.flatnonzero((RATES_PER_MINUTE >= SLOWEST) & (RATES_PER_MINUTE <= FASTEST))


@dataclass(frozen=True, kw_only=True)
class Harmonic(Classifier):
    """The best of the candidate rates. The prior's `deviation` in log rate grows to the labels' own, if larger."""

    targets = ("number",)
    kind: str = "harmonic"
    deviation: Annotated[float, Range(0.1)] = 0.4
    penalty: Amount = 0.1

    def check(self, front_end: FrontEnd) -> None:
        if front_end.kind != "rhythm" or front_end.pool:
            raise UserError("harmonic reads features of kind rhythm, without pool.")

    def fit(self, examples: Examples, fitting: Fitting) -> Weights:
        examples = examples.select((examples.labels >= SLOWEST) & (examples.labels <= FASTEST))
        if not len(examples):
            raise UserError(f"harmonic finds rates from {SLOWEST} to {FASTEST} a minute. Give the labels in that unit.")
        examples = examples.at_most(MAX_ROWS, fitting.seed)
        labels = np.log(examples.labels)
        prior = {"centre": float(labels.mean()), "deviation": max(self.deviation, float(labels.std()))}
        weight = torch.zeros(examples.features.width // len(RATES_PER_MINUTE), len(MULTIPLES))
        model = HarmonicSum(Weights({"weight": weight}, prior))

        x = torch.stack([model.harmonics(torch.from_numpy(examples.frames(i))) for i in range(len(examples))])
        distances = (model.rates.log() - torch.tensor(labels).float()[:, None]) / LABEL_DEVIATION
        wanted = (-distances.square() / 2).softmax(dim=1)
        optimiser = torch.optim.LBFGS(model.parameters(), max_iter=200, line_search_fn="strong_wolfe")

        def loss() -> Tensor:
            optimiser.zero_grad()
            value = nn.functional.cross_entropy(model.logits(x), wanted)
            value = value + self.penalty * model.weight.square().sum() / len(x)
            value.backward()
            return value

        optimiser.step(loss)
        return Weights({"weight": model.weight.detach()}, prior)

    def build(self, weights: Weights) -> nn.Module:
        return HarmonicSum(weights)


class HarmonicSum(nn.Module):
    rates: Tensor
    places: Tensor
    log_prior: Tensor

    def __init__(self, weights: Weights) -> None:
        super().__init__()
        rates, prior = torch.tensor(RATES_PER_MINUTE[CANDIDATES]).float(), weights.about
        shifts = (STEPS_PER_OCTAVE * torch.tensor(MULTIPLES).log2()).round().long()
        self.weight = nn.Parameter(weights.tensors["weight"])
        self.register_buffer("rates", rates)
        self.register_buffer("log_prior", -((rates.log() - prior["centre"]) / prior["deviation"]).square() / 2)
        self.register_buffer("places", (shifts[:, None] + torch.tensor(CANDIDATES)).clamp(0, len(RATES_PER_MINUTE) - 1))

    def harmonics(self, frames: Tensor) -> Tensor:
        """A clip's (frames, values) to (envelopes, multiples, candidates) of its mean spectrum (Welch 1967)."""
        power = frames.square().mean(dim=0)
        return (power / (power.mean() + 1e-12)).sqrt().reshape(len(self.weight), -1)[:, self.places]

    def logits(self, harmonics: Tensor) -> Tensor:
        return (harmonics * self.weight[..., None]).sum(dim=(-3, -2)) + self.log_prior

    def forward(self, frames: Tensor) -> Tensor:
        """The mean around the best candidate. That over all would lie between a rate and its double."""
        logits = self.logits(self.harmonics(frames[0]))
        steps = torch.arange(len(self.rates), device=frames.device)
        shares = logits.softmax(dim=0) * ((steps - logits.argmax()).abs() <= PEAK_STEPS)
        return (shares * self.rates).sum() / shares.sum()
