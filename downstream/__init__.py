"""Features on disk in, scores and their audit out: classifiers, training, ensembles, metrics."""
