"""`python -m oidg`."""

from oidg.cli import main

if __name__ == "__main__":
    main()
