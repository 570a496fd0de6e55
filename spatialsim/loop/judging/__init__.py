"""What is measured of a replicate as it ends."""
