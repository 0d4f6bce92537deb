"""Models with an output for each frame, and the rules that turn their frames into events."""
