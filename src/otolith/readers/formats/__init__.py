"""A module for each format. None knows another."""
