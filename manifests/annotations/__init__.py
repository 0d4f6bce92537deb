"""Label files of the programs that people mark audio in: Audacity, Praat and Raven."""

from manifests.annotations.mark import Mark
from manifests.annotations.matching import Annotations, has_label_files, read_annotations, read_marks

__all__ = ["Annotations", "Mark", "has_label_files", "read_annotations", "read_marks"]
