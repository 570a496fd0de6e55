"""Assessment plug-ins, and the Laplace engine that fits them."""
