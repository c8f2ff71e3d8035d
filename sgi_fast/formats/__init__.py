"""Each format, from its bytes to a Raster and back."""
