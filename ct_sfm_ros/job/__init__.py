"""A whole run: an input is read, taken through the pipeline, and written to a folder."""
