"""All that the loop knows of operating models, assessments and control rules.

The fourth contract, FisheryData, is in spatialsim.data.fishery. A `stock` here is what is assessed
and given advice as one: each species on the seabed, or the whole of the regional model.
"""
