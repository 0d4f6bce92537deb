"""The answers of a model of events come from frames, through the frame scorer."""

from respira.bundle.frame_scorer import FrameHead

HEAD = FrameHead
