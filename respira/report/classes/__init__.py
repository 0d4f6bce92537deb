"""What a report says of the target `classes`."""
