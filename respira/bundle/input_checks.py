"""Where a model has no answer: for audio that is too long, holds no cough, or is unlike what it was trained on.

Each check has a limit, which stage 4 takes from the training clips and the bundle holds under the check's status.
"""

from collections.abc import Collection, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from audio_frontend.coughs.counter import read_counter
from audio_frontend.coughs.detector import cough_probability
from audio_frontend.errors import Rejected
from audio_frontend.front_ends.spectral import LogMel, Spectral
from audio_frontend.settings import SAMPLE_RATE
from audio_frontend.weights import Weights
from respira.bundle.format import Bundle

TOO_LONG, NO_COUGH, UNFAMILIAR, UNKNOWN_SOUND = "too long", "no cough", "unfamiliar", "unknown sound"
COUGH_DETECTOR = "checks/cough_detector.safetensors"
BANDS, HIGHEST_HZ, RANGE_DB = 24, 7000, 60
FOLDS, MIN_PEOPLE = 10, 10
FAMILIAR_SHARE, DISTANCE_MARGIN = 0.99, 1.1
COUGH_SHARE, SURE_COUGH = 0.99, 0.5
SPAN_SHARE, SPAN_MARGIN = 0.995, 1.5


def gaussian_file(sound: str) -> str:
    return f"checks/{sound}/gaussian.safetensors"


class LogMelStatistics(nn.Module):
    """From a clip at 16 kHz to five values for each band, none of which depends on the gain.

    They are its mean level and that of its loud moments, and the logarithms of its deviation and of its mean change
    over 10 and 100 ms. What lies `RANGE_DB` under the peak is left out, since a codec or a resampler decides it.
    """

    def __init__(self, highest_hz: float) -> None:
        super().__init__()
        self.spectral = Spectral(LogMel(fft=512, hop=160, bands=BANDS, high_hz=highest_hz, range_db=RANGE_DB))

    def forward(self, clip: Tensor) -> Tensor:
        levels = self.spectral(clip[None])[0]
        levels = levels - levels.max()
        changes = [(levels[lag:] - levels[:-lag]).abs().mean(dim=0) for lag in (1, 10)]
        loud = 10 * torch.log10((10 ** (levels / 10)).mean(dim=0))
        return torch.cat([levels.mean(dim=0), loud, (torch.stack([levels.std(dim=0), *changes]) + 0.1).log().flatten()])


class Mahalanobis(nn.Module):
    """A clip's distance from the training clips, under one Gaussian (Lee et al. 2018). It holds none of them."""

    def __init__(self, gaussian: Weights) -> None:
        super().__init__()
        self.statistics = LogMelStatistics(gaussian.about["highest_hz"])
        self.mean, self.whitening = (nn.Parameter(gaussian.tensors[name], False) for name in ("mean", "whitening"))

    def forward(self, clip: Tensor) -> Tensor:
        return ((self.statistics(clip) - self.mean) @ self.whitening).square().mean().sqrt()


def _fit_gaussian(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the matrix that whitens, with the shrinkage of Ledoit and Wolf (2004)."""
    from sklearn.covariance import ledoit_wolf

    mean, scale = values.mean(axis=0), values.std(axis=0) + 0.02
    covariance, _ = ledoit_wolf((values - mean) / scale)
    variances, axes = np.linalg.eigh(covariance)
    return mean, axes / np.sqrt(variances.clip(1e-3)) / scale[:, None]


def fit_familiarity(values: np.ndarray, people: Sequence[str], highest_hz: float) -> tuple[Weights, float]:
    """The Gaussian of the clips' `LogMelStatistics`, and a limit from their distances out of fold, by person."""
    folds, distances = np.unique(people, return_inverse=True)[1] % FOLDS, np.empty(len(values))
    for fold in np.unique(folds):
        mean, whitening = _fit_gaussian(values[folds != fold])
        distances[folds == fold] = np.sqrt(np.square((values[folds == fold] - mean) @ whitening).mean(axis=1))
    mean, whitening = (torch.tensor(array, dtype=torch.float32) for array in _fit_gaussian(values))
    limit = DISTANCE_MARGIN * np.quantile(distances, FAMILIAR_SHARE, method="weibull")
    return Weights({"mean": mean, "whitening": whitening}, {"highest_hz": highest_hz}), float(limit)


def cough_limit(probabilities: Sequence[float]) -> float:
    """The detector's probability that nearly all training coughs reach."""
    return min(float(np.quantile(probabilities, 1 - COUGH_SHARE, method="weibull")), SURE_COUGH)


def length_limit(span_seconds: Sequence[float]) -> float:
    return SPAN_MARGIN * float(np.quantile(span_seconds, SPAN_SHARE))


class InputCheck:
    """A bundle's checks for one sound."""

    def __init__(self, bundle: Bundle, sound: str) -> None:
        self.limits = bundle.limits.get(sound, {})
        self.distance = Mahalanobis(bundle.weights(gaussian_file(sound))) if UNFAMILIAR in self.limits else None
        self.counter = read_counter(bundle.file(COUGH_DETECTOR)) if COUGH_DETECTOR in bundle.checksums else None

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
            heard = max(cough_probability(clip, counter=self.counter) for clip in clips)
            if is_guess and heard < SURE_COUGH:
                faults.append(Rejected(UNKNOWN_SOUND, "no cough is heard in it; name its sound with --sound"))
            if heard < limits.get(NO_COUGH, 0):
                faults.append(Rejected(NO_COUGH, f"probability {heard:.2g}, under {limits[NO_COUGH]:.2g}"))
        return faults + self.unfamiliar([self.is_far(clip) for clip in clips])

    @torch.no_grad()
    def is_far(self, clip: np.ndarray) -> bool:
        return self.distance is not None and bool(self.distance(torch.from_numpy(clip)) > self.limits[UNFAMILIAR])

    @staticmethod
    def unfamiliar(is_far: Sequence[bool]) -> list[Rejected]:
        """A recording is unfamiliar if most of its clips are."""
        detail = "it is unlike the training audio; check the model on such recordings with respira validate"
        return [Rejected(UNFAMILIAR, detail)] if 2 * sum(is_far) > len(is_far) else []


def refuse_unless(allowed: Collection[str], faults: Sequence[Rejected]) -> None:
    """Raise the first of `faults` whose status is not `allowed`."""
    for fault in faults:
        if fault.reason not in allowed:
            raise Rejected(fault.reason, f"{fault.detail}. To score it anyway: allow={fault.reason.replace(' ', '_')}")
