"""Input formats. Each reader of measurements gives the same object, a `Recording`."""
