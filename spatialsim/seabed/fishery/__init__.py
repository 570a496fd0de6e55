"""Fleets, what they know, their limits and harvest; and the true reference points."""
