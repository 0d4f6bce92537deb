"""Samples in, samples or frames out: decoding, cleaning, coughs, spectral features and frozen encoders."""
