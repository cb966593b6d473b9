"""Simulated measurements. Nothing in a fit imports this package.

It shares the interpolator with the fit, which is tested against pytdi, and no TTL code at all.
"""
