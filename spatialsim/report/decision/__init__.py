"""From metrics to verdicts, ranks and a recommendation."""
