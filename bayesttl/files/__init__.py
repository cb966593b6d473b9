"""Safe writing, text tables, TOML and units: bytes with no physics."""
