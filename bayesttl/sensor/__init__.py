"""The twelve angle readouts (DWS), learnt from the cross spectra of the angles and the lengths.

Readout k adds its own noise n_k to the true angle a_k, and has its own response R_k(f). An attitude
loop of sensitivity S turns that noise into motion:

    a = jitter − (1 − S)·n            â = R·(a + n)

A fit must use the expectation of the true angles, given the measured ones â:

    E[a | â] = R⁻¹·â − ν,    ν = E[n | â] = K·Rᴴ·P⁻¹·â,    K = N·Sᴴ

Here N is the noise PSD, and P the spectral matrix of one spacecraft's measured angles. All powers
are in units of the stated noise PSD, so a sensor that is as stated has K = I.

    spectral_matrix   P, as a smooth function of frequency
    parameters        the numbers that describe K and R
    prior             the groups that tie those numbers together, and what the user has stated
    motion            the directions in which the angles truly move; the others stay blind
    model             from coefficients and parameters to the TTL, and its derivatives
    posterior         their joint posterior, and the Gaussian that touches it at one point
    widths            the average over the groups' uncertain prior widths
    learning          the fit
    information       what the sensor's errors cost the coefficients
    noise_level       N itself, which the lengths see only through K

docs/method-sensor.md gives the method. Arrays name their axes: `band` is a fine band of the cross
spectra, `signal` a spacecraft's four angles and then its witnesses, and `readout` the four angles.
"""
