"""`python -m q2_dmanova` is the `q2-dmanova` command."""

from q2_dmanova.cli import main

main(prog_name="q2-dmanova")
