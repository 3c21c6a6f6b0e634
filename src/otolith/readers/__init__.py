"""From files to one dataset: identify each file, parse it, assemble the parts, and say what was decided."""
