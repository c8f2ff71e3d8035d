"""Where bytes come from: paths, members of archives, streams and memory, and their wrappers."""
