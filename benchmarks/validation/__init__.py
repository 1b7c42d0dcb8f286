"""Physics against independent results. `python -m benchmarks.validation [CASE ...]` fails if a case misses."""
