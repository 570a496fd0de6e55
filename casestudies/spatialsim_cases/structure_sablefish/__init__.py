"""Misspecified population structure, with tags."""
