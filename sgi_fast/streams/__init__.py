"""Where bytes come from: paths, archive members, file objects, memory and compressed files."""
