"""The whole trajectory solved again, with all that was measured."""
