"""How a segment begins: the starter decides when, and solves a first bundle from a guess in closed form."""
