"""Tasmanian blacklip abalone: a dive fishery with no survey."""
