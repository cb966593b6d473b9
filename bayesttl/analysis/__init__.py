"""What follows from a posterior: checks, degeneracies, subtraction, evidence and forecasts."""
