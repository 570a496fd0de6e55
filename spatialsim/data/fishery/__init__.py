"""What an assessment may see, and the steps that reshape it."""

from spatialsim.data.fishery.records import Composition, FisheryData, Series

__all__ = ["Composition", "FisheryData", "Series"]
