"""Real servers, runs and releases, for tests and benchmarks alike. It imports neither."""
