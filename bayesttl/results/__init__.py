"""Typed records of what we find, and their files. Nothing here draws."""
