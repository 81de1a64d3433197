"""Experiments: a file of settings, played with each method, and its tables and plots."""
