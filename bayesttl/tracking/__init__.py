"""All that is about a history: windows, the smoother that links them, and steps."""
