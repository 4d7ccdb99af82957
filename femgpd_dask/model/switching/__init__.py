"""The switching step: dynamic programs, integer programs and the chain."""
