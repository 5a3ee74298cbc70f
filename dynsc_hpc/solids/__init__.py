"""Solids: their elements, materials and loads, and the assembly of those."""
