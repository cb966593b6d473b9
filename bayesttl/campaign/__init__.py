"""Many fits, on Dask: calibration studies and coefficient histories."""
