"""Every pass over the data. What leaves is a plain value, `Compressed`, and the file may close.

`pipeline` joins the steps. `setup` chooses rows, channels and band; `segments` cuts the data;
`passes` subtracts a guess of the TTL and sums cross spectra; and `pilot` repeats that until the
guess is good. Only `sensor_link` calls the model of the sensor.
"""
