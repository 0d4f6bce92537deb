"""Where a model has no answer: for audio that is too long, holds no cough, or is unlike what it was trained on.

Each check has a limit, which stage 4 takes from the training clips and the bundle holds under the check's status.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from audio_frontend.coughs.counter import Counter, read_counter
from audio_frontend.errors import Rejected
from audio_frontend.front_ends.spectral import LogMel, Spectral
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.weights import Weights
from respira.bundle.format import Bundle

TOO_LONG, NO_COUGH, UNFAMILIAR, UNKNOWN_SOUND = "too long", "no cough", "unfamiliar", "unknown sound"
OTHER_RANGE = "other range"
"""Where this is allowed, a column far from its training values is not taken to be in another unit."""
COUGH_DETECTOR, GAUSSIAN = "checks/cough_detector.safetensors", "checks/{sound}/gaussian.safetensors"
BANDS, HIGHEST_HZ, RANGE_DB = 24, 7000, 70
FOLDS, MIN_PEOPLE, MOST_RECORDINGS, MOST_COUGHS = 10, 10, 3000, 1000
SURE_COUGH = 0.5
Recording = tuple[str, Callable[[], list[np.ndarray]]]
"""Whose it is, and what reads its clean clips at 16 kHz."""


class LogMelStatistics(nn.Module):
    """From a clip at 16 kHz to five values for each band, and its modulation. None depends on the gain.

    The five are the levels of the mean logarithm and of the mean power, and the logarithms of the deviation and of the
    mean change over 10 and 100 ms. The modulation is the deviation of all bands together, smoothed over 100 ms, in dB.
    What lies `RANGE_DB` under the peak is left out, since a codec or a resampler decides it.
    """

    def __init__(self, highest_hz: float) -> None:
        super().__init__()
        self.spectral = Spectral(LogMel(fft=512, hop=160, bands=BANDS, high_hz=highest_hz, range_db=RANGE_DB))

    def forward(self, clip: Tensor) -> tuple[Tensor, Tensor]:
        levels = self.spectral(clip[None] / clip.abs().max().clamp(min=1e-9))[0, 1:-1]  # the ends hold reflections
        levels = levels - levels.max()
        levels = torch.cat([levels[:1].expand(5, -1), levels, levels[-1:].expand(5, -1)])  # for clips under 100 ms
        changes = [(levels[lag:] - levels[:-lag]).abs().mean(dim=0) for lag in (1, 10)]
        spreads = (torch.cat([levels.std(dim=0), *changes]) + 0.5).log()
        values = torch.cat([levels.mean(dim=0), 10 * (10 ** (levels / 10)).mean(dim=0).log10(), spreads])
        return values, F.avg_pool1d(levels.mean(dim=1)[None, None], 10, 1).std()


class Novelty(nn.Module):
    """A clip's Mahalanobis distance from the training clips (Lee et al. 2018). The Gaussian holds none of them.

    It is infinite for a clip that is far steadier than they are: few people's Gaussian is too wide to tell noise.
    """

    def __init__(self, gaussian: Weights) -> None:
        super().__init__()
        self.statistics = LogMelStatistics(gaussian.about["highest_hz"])
        self.least_modulation = gaussian.about["least_modulation"]
        self.mean, self.whitening = (nn.Parameter(gaussian.tensors[name], False) for name in ("mean", "whitening"))

    def forward(self, clip: Tensor) -> Tensor:
        values, modulation = self.statistics(clip)
        distance = ((values - self.mean) @ self.whitening).square().mean().sqrt()
        return torch.where(modulation < self.least_modulation, torch.inf, distance)


def _fit_gaussian(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the matrix that whitens, with the shrinkage of Ledoit and Wolf (2004)."""
    from sklearn.covariance import ledoit_wolf

    mean, scale = values.mean(axis=0), values.std(axis=0) + 0.02
    variances, axes = np.linalg.eigh(ledoit_wolf((values - mean) / scale)[0])
    return mean, axes / np.sqrt(variances.clip(1e-3)) / scale[:, None]


def _evenly(recordings: Sequence[Recording], most: int) -> list[Recording]:
    return [recordings[index] for index in np.linspace(0, len(recordings) - 1, min(most, len(recordings)), dtype=int)]


def fit_novelty(recordings: Sequence[Recording], highest_hz: float) -> tuple[Weights, float]:
    """The Gaussian, and a limit a tenth over the 99th percentile of the distances out of fold, by person.

    Among few recordings that percentile is the one broken file, so it counts for at most twice the 95th.
    Under 50 people it is unsure, and the margin grows.
    """
    highest_hz = min(highest_hz, HIGHEST_HZ)
    statistics = LogMelStatistics(highest_hz)
    clips = ((person, clip) for person, read in _evenly(recordings, MOST_RECORDINGS) for clip in read())
    people, *measured = zip(*((person, *statistics(torch.from_numpy(clip))) for person, clip in clips), strict=True)
    values, modulations = (torch.stack(each).double().numpy() for each in measured)
    folds, distances = np.unique(people, return_inverse=True)[1] % FOLDS, np.empty(len(values))
    for fold in np.unique(folds):
        mean, whitening = _fit_gaussian(values[folds != fold])
        distances[folds == fold] = np.sqrt(np.square((values[folds == fold] - mean) @ whitening).mean(axis=1))
    margin = 1 + max(0.1, 5 / len(set(people)))
    most, nearly_all = np.quantile(distances, [0.95, 0.99], method="weibull")
    tensors = {
        name: torch.tensor(x).float() for name, x in zip(("mean", "whitening"), _fit_gaussian(values), strict=True)
    }
    about = {"highest_hz": highest_hz, "least_modulation": float(np.quantile(modulations, 0.02)) / 2}
    return Weights(tensors, about), margin * float(min(nearly_all, 2 * most))


def cough_limit(recordings: Sequence[Recording]) -> float | None:
    """The detector's probability that 99% of the recordings reach. None unless it hears a cough in most of them."""

    def heard(most: int) -> list[float]:
        return [max(map(read_counter().probability, read())) for _, read in _evenly(recordings, most)]

    if np.median(heard(21)) < SURE_COUGH:
        return None
    return min(float(np.quantile(heard(MOST_COUGHS), 0.01, method="weibull")), SURE_COUGH)


def length_limit(span_seconds: Sequence[float]) -> float:
    """Half as long again as nearly all training spans."""
    return 1.5 * float(np.quantile(span_seconds, 0.995))


@dataclass(frozen=True)
class InputCheck:
    """A model's checks for one sound: the `limits` by status, and the networks that they need."""

    limits: dict[str, float]
    novelty: Novelty | None = None
    counter: Counter | None = None

    @classmethod
    def of(cls, bundle: Bundle, sound: str) -> "InputCheck":
        limits = bundle.limits.get(sound, {})
        novelty = Novelty(bundle.weights(GAUSSIAN.format(sound=sound))) if UNFAMILIAR in limits else None
        counter = read_counter(bundle.file(COUGH_DETECTOR)) if COUGH_DETECTOR in bundle.checksums else None
        return cls(limits, novelty, counter)

    def __call__(self, clips: Sequence[np.ndarray], *, is_guess: bool = False) -> list[Rejected]:
        """What speaks against scoring a recording's clean clips at 16 kHz, the gravest first.

        With `is_guess`, nothing says what sound it is, and it is taken for a cough only if one is heard.
        """
        faults, limits = [], self.limits
        if (seconds := sum(map(len, clips)) / SAMPLE_RATE) > limits.get(TOO_LONG, np.inf):
            remedy = "slide a window over it: --window auto, or window='auto' in Python"
            detail = f"{seconds:.1f} s, and the model knows spans of up to {limits[TOO_LONG]:.1f} s; {remedy}"
            faults.append(Rejected(TOO_LONG, detail))
        if self.counter and (is_guess or NO_COUGH in limits):
            heard = max(map(self.counter.probability, clips))
            if is_guess and heard < SURE_COUGH:
                faults.append(Rejected(UNKNOWN_SOUND, "no cough is heard in it; name its sound with --sound"))
            if heard < limits.get(NO_COUGH, 0):
                faults.append(
                    Rejected(NO_COUGH, "no cough is heard in it, or less of one than in 99% of the training coughs")
                )
        return faults + self.unfamiliar([self.is_far(clip) for clip in clips])

    @torch.no_grad()
    def is_far(self, clip: np.ndarray) -> bool:
        return self.novelty is not None and bool(self.novelty(torch.from_numpy(clip)) > self.limits[UNFAMILIAR])

    @staticmethod
    def unfamiliar(is_far: Sequence[bool]) -> list[Rejected]:
        """A recording is unfamiliar if most of its clips are."""
        detail = "it is unlike the training audio; check the model on such recordings with respira validate"
        return [Rejected(UNFAMILIAR, detail)] if 2 * sum(is_far) > len(is_far) else []


def refuse_unless(allowed: Collection[str], faults: Sequence[Rejected]) -> None:
    """Raise the first of `faults` whose status is not `allowed`."""
    if refused := [fault for fault in faults if fault.reason not in allowed]:
        names = ",".join(fault.reason.replace(" ", "_") for fault in faults)
        raise Rejected(refused[0].reason, f"{refused[0].detail}. To score it anyway: allow={names}")
