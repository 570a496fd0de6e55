"""The mesh on a real coast: coordinates, named areas, and the calendar of closures."""
