"""From a recording to ln L: segments, conditioned angles, whitened spectra, Gram matrices.

`compression` runs the passes over the data; `density` holds the likelihood that they leave.
"""
