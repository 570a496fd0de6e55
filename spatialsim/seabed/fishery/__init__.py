"""Fleets, what they know, their limits and harvest; and the yardstick of their fishing."""
