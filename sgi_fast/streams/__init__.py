"""Where bytes come from and go to: paths, file objects, memory, and wrappers around them."""
