"""From files to one dataset: identify each file, parse it with its format, assemble the parts, say what was decided."""
