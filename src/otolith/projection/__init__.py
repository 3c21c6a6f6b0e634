"""Carrying a stock forward in time."""
