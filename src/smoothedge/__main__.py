"""``python -m smoothedge`` runs the command line."""

from ._cli import main

if __name__ == "__main__":
    main()
