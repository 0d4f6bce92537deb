"""The folder on disk: its lock, its settings and its data set."""
