"""The checks. Each looks at the evidence and the case, changes nothing, and may return a repair."""
