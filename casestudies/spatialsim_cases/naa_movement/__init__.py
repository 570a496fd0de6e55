"""Random effects on numbers at age as a stand-in for movement."""
