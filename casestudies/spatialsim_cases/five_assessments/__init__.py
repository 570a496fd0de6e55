"""Five assessment structures."""
