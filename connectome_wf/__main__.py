"""``python -m connectome_wf``."""

from connectome_wf.cli.main import program

if __name__ == "__main__":
    program()
