"""One posterior for a mission: the segments' likelihoods, linked by a walk, a drift and steps."""
