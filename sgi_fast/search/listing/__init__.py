"""Lists a tar or zip archive, and works out which files unpacking it would leave on disk.

Nothing in this package knows what an image is.
"""
