"""Open access, closures and rotation."""
