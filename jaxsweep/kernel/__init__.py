"""One cell's whole run, and the kernel that runs it for many cells. It knows no measure."""
