"""The kernels in plain NumPy: slow, and the standard that the others are checked against.

Each takes the number of its items, and then the arguments that `Device.run` is given.
"""
