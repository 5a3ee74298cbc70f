"""Exact runs that another program makes: finding or starting them, reading them and learning from them."""
