"""Time-delay interferometry: the algebra (from pytdi), and its evaluation in time and frequency."""
