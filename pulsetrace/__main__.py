"""`python -m pulsetrace`."""

from pulsetrace.cli.main import main

main()
