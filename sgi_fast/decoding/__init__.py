"""From a Raster to the array that the options ask for."""
