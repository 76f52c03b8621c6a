"""Text, numbers, dates and tables as people save them. This room knows nothing of models."""
