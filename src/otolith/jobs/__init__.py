"""The whole jobs, each from its input to its files: assess, evaluate, compare and study."""
