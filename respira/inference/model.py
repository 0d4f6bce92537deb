"""The model that `respira.load` returns."""

from pathlib import Path
from typing import Any

from respira.bundle.frame_scorer import FrameHead
from respira.inference.events import EventDetector
from respira.inference.prediction import Prediction, Predictor, Window
from respira.inference.settings import InferenceSettings
from respira.tasks.prediction import open_bundle


class Model:
    """A trained model, as `respira.load` returns it.

    Attributes
    ----------
    sounds : list of str
        The sounds that it scores.
    threshold : float or None
        A case like those of the training data is called positive from this score. A number and events have none.
    classes : list of str
        With three or more classes, their names from the reference on. For events, their classes. Otherwise empty.
    span_seconds : float or None
        The median length of the spans that it was trained on, or None if those were whole recordings.

    Examples
    --------
    >>> respira.load("exp/tiny").sounds
    ['breathing', 'cough', 'speech']
    """

    def __init__(self, path: Path, settings: InferenceSettings) -> None:
        bundle, head = open_bundle(path)
        self.sounds = list(bundle.sounds)
        self.threshold = head.threshold
        self.classes = list(head.classes)
        self.span_seconds = bundle.training.span_seconds or None
        self._predictor = (
            EventDetector(bundle, head, settings) if isinstance(head, FrameHead) else Predictor(bundle, head, settings)
        )

    def predict(
        self,
        audio: Any,
        *,
        sound: str | None = None,
        sample_rate: int | None = None,
        window: Window = None,
        hop: float | None = None,
    ) -> list[Prediction]:
        """Score recordings.

        Parameters
        ----------
        audio : path, DataFrame, array, tensor, or a list or Series of those
            A path is a file, a folder, a table or a corpus, and a DataFrame is a table. An array of shape (samples,)
            or (channels, samples) is one recording.
        sound : str, optional
            What the recordings are. By default, a file's name or folder says so.
        sample_rate : int, optional
            In Hz. Arrays need it.
        window : float or "auto", optional
            Score each window of this many seconds. "auto" is the length of the spans that the model was trained on.
        hop : float, optional
            The seconds between windows. By default, half a window.

        Returns
        -------
        list of Prediction
            A row for each file, span or window, in the order given. A table of people is followed by a `fusion` row
            for each case. A model of events gives a row for each event that it finds, and for each refused file.

        Examples
        --------
        >>> model = respira.load("exp/tiny")
        >>> [(row.sound, row.status) for row in model.predict(["cough.wav", "speech.wav"])]
        [('cough', 'ok'), ('speech', 'ok')]
        >>> [(row.start, row.end) for row in model.predict("cough.wav", window=1.5)]
        [(0.0, 1.5), (0.5, 2.0)]
        """
        return self._predictor.predict(audio, sound=sound, sample_rate=sample_rate, window=window, hop=hop)
