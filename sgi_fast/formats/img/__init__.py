"""The two Img formats: colour-mapped SCMI files, and RGB images in four files."""
