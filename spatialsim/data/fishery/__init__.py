"""What an assessment may see, and the steps that reshape it."""

from spatialsim.data.fishery.records import Composition, DataSeries, FisheryData

__all__ = ["Composition", "DataSeries", "FisheryData"]
