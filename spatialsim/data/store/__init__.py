"""Output folders and archives."""
