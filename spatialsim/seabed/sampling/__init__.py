"""Surveys, logbooks and records, and their pooling into FisheryData."""
