"""The angle sensor (DWS), learnt from cross spectra: its noise, the loops that it feeds, its lag.

The measured angles â have the spectral matrix P, their noise is n, and K = ⟨n·âᴴ⟩. The true
angles have the expectation (I − K·P⁻¹)·â. `angles` measures P, `terms` describes K and the lags,
`gains` puts them together, and `learning` fits them to the lengths. All are in units of the stated
noise, so a sensor that is as stated has K = I.
"""
