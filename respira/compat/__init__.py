"""All that exists for the sake of earlier releases."""
