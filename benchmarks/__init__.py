"""Commands that measure respira beside its peers, on real recordings."""
