"""Settings from assessment.toml, the command line, SAM's configuration and study files."""
