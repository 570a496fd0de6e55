"""Sea scallops on Georges Bank."""
