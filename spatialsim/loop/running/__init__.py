"""Where and when replicates run: workers, back ends, compiling ahead and the time to expect."""
