"""A state-space model by size, for stocks with no ages."""
