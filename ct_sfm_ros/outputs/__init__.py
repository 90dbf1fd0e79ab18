"""The results folder, the report, exports and bags."""
