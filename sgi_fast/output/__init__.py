"""Where a file is written to: memory, a stream or a path, perhaps inside a wrapper."""
