"""A state-space surplus production model."""
