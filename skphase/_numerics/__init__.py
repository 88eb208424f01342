"""The matrix-exponential kernel and general numerical tools."""
