"""Timed events: how they are found in a model's frames, compared with marks, and written for other programs."""
