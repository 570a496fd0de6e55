"""The year of a stock that is known by size: its rates, one step, and the long run."""
