"""The six stages, and the runner.

A stage's `rounds(dataset, recipe, folder)` yields the units that it needs, and does no work itself. The runner runs or
checks each round before it asks for the next, so a later key may follow from an earlier result.
"""
