"""Branch and bound over the routes that can feed each section, for feeders with few loops.

Start with `search`. It knows shutoff, protection zones, generation, fast trip and islands.
"""
