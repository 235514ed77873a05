"""`python -m flowgraphs` is the `pcdm` command."""

from flowgraphs.cli import main

if __name__ == "__main__":
    main(prog_name="pcdm")
