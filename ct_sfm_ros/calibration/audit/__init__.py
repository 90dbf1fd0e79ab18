"""Every number tested with the full solver: `stretches` give evidence, `suspects` weighs it, `solve` acts on it."""
