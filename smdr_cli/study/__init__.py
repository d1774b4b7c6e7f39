"""Simulations with known truth: the paper's study, and whole-brain scenes."""
