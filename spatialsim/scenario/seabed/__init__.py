"""The keys of the seabed operating model."""
