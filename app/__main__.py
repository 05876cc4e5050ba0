"""`python -m natgait`, for installs whose scripts are not on the PATH."""

from natgait._cli import main

if __name__ == "__main__":
    main()
