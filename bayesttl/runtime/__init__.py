"""How the process runs: where caches go, what is imported late, and how memory is kept."""
