"""Textbook models with answers from elsewhere, for `truth.py`. Nothing here imports jaxsweep."""
