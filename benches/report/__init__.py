"""Runs the benchmark programs and reports on their samples."""
