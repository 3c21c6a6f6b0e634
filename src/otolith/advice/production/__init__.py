"""Advice from a surplus production model, by ICES's rule for stocks of category 2."""
