"""`python -m jaxsweep`."""

from jaxsweep.cli import main

if __name__ == "__main__":
    main()
