"""A finished model on new audio. Nothing here knows of stages."""
