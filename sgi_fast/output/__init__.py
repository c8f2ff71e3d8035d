"""Writes a file's bytes to memory, to a stream or to a path, and compresses them on request."""
