"""How the process runs: where the libraries keep their caches, and how memory is reused."""
