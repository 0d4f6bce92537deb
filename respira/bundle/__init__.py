"""The stored model, its scorer and its exporters."""
