"""What the package needs from the operating system: cores, locks and threads."""
