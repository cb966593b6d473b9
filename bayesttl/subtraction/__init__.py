"""Removing the TTL of a result or of a history from data, and writing what is left."""
