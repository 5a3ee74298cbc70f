"""Cheap stand-ins for the exact model, one kind a folder."""
