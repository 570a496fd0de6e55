"""The density and sizes of a stock, estimated from survey stations, to start a simulation."""
