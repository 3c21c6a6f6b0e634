"""What several models need. Nothing here imports a model."""
