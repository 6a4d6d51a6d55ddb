"""Backward induction: one engine that rolls any contract's program back under any model."""
