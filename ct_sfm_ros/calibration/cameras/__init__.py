"""Further cameras: each is checked by itself or, in a stereo pair, against its partner."""
