"""Depth maps along a finished trajectory, and the cloud and the mesh that are made of them."""
