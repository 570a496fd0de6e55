"""From stored replicates to metrics, with their intervals and their names in words."""
