"""The machinery under the compiled routines: SIMD values, banded solves and the disk cache."""
