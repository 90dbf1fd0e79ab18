"""Placing a finished trajectory on the earth, by GNSS fixes."""
