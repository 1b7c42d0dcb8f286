"""States, oracles and peers that benchmarks and tests share. None uses the package's kernels."""
