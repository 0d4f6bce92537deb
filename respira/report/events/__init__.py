"""The report of a model that finds events."""
