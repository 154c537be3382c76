"""Readers, writers and saved fits."""
