"""What the releases called a sound that nothing names."""

RELEASED_UNNAMED_SOUND = "cough"
"""A sound's name is in the paths of features and models, so an experiment that a release began keeps this one."""
