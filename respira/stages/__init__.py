"""The six stages. Each module has `run(experiment)`, which does only what is not done yet."""
