"""The keys of the regional operating model."""
