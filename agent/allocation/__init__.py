"""Deciding: the pure transitions of a pool, and the allocator that makes them durable."""
