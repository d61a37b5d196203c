"""`python -m tmr`, for an environment whose `bin` is not on PATH."""

from tmr.cli import main

if __name__ == "__main__":
    main(prog_name="tmr")
