"""A sound with a start and an end."""

from dataclasses import dataclass

CSV_COLUMNS = ("file", "start", "end", "label", "score")


@dataclass(frozen=True, order=True)
class Event:
    """Times are seconds from the start of the file. A mark that a person made has a score of 1."""

    start: float
    end: float
    label: str
    score: float = 1.0

    @property
    def seconds(self) -> float:
        return self.end - self.start

    def cells(self, file: str) -> tuple[str, ...]:
        """Its row under `CSV_COLUMNS`."""
        return file, f"{self.start:.3f}", f"{self.end:.3f}", self.label, f"{self.score:.4f}"
