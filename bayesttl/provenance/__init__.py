"""Where a result comes from: its files, its software, and the earlier results behind it."""
