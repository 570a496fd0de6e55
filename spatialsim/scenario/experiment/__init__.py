"""From a scenario's content to its variants: settings, factors, drawn values and trials."""
