"""The SGI image format."""
