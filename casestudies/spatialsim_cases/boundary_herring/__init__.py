"""A misplaced assessment boundary."""
