"""Cleaned data as Mojito L1, the LISA consortium's exchange format.

Mojito holds frequencies in Hz, −(dη/dt)/λ, on one even grid of TCB, and marks bad samples with
flags. The names and shapes are those that the packages ``mojito`` (0.5) and ``mojito-processor``
(0.6) read. The second ignores the flags and filters whole series, so no value may be NaN.
"""
