"""Fishery data, the steps that reshape it, and the readers of users' files."""
