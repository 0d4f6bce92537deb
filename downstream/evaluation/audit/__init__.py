"""How much of an AUC is real: small pure functions on arrays, which `findings.audit` gathers."""
