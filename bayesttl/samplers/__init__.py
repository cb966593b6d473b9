"""Samplers. Each makes one chain at a time from a `Target`; `driver` runs them to convergence."""
