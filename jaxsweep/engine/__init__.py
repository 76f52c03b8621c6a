"""Grid to chunks, chunks to one compiled kernel. It knows no particular measure or model."""
