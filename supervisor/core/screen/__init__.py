"""The checks on readings that need no model: missing, held, out of range, pairs and level limits."""
