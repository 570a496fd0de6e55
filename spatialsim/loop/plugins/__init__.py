"""Finding plug-ins, calling them, and checking what they return."""
