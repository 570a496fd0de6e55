"""Stored results: their tables, metrics, figures and pages."""
