"""A clam ground that loses part of its survey to a wind farm while the sea warms."""
