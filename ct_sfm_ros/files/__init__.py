"""What reading and writing both need: TUM, PLY, atomic writes, limits."""
