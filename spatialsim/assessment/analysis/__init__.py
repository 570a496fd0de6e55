"""All that `spatialsim fit` adds to a fit: its model file, errors, diagnostics and tables."""
