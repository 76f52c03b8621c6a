"""The dataset's layout, Zarr and netCDF. This room does not import JAX."""
