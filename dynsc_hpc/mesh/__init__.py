"""Meshes, Exodus files, generators and partitions."""
