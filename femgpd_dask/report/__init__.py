"""Figures, tables and the HTML report. Reads a result and computes nothing."""
