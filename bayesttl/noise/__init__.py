"""Noise sources, the missions that set their levels, and their PSDs in TDI channels."""
