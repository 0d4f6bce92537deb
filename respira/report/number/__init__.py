"""The report of a model that estimates a number."""
