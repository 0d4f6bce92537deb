"""Training the shipped cough counter: `python -m benchmarks.counter`."""
