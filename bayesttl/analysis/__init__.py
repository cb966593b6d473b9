"""Findings from a posterior, as pure functions: checks, degeneracies and the TTL left."""
