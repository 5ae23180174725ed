"""`python -m cuvis.cli`, for where the script is not on the path."""

from cuvis.cli import main

if __name__ == "__main__":
    main()
