"""An MPI program whose rank 1 raises while the others wait for it."""

from connectome_wf.errors import BadDataError
from connectome_wf.plugins import rank


def main(world, fault):
    if world.rank == 1 and fault == "no peer":
        world.send(None, dest=world.size)
    if world.rank == 1:
        raise KeyError("oops") if fault == "bug" else BadDataError("x.nii is upside down.")
    world.barrier()
    rank.tell(done=True)


if __name__ == "__main__":
    rank.serve(main)
