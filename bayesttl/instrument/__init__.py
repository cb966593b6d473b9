"""Labels, the four TTL models and wavefront terms: physics with no input or output."""
