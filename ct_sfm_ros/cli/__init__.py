"""The `ct-sfm` command."""
