"""The mathematics of FEM-BV-GPD on plain arrays."""
