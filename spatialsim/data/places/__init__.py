"""Reading places: coordinates, outlines, surfaces and meshes."""
