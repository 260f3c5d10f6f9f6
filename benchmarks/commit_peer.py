"""COMMIT's stick and ball fit.

Run by the Python of an environment that has dmri-commit, in a folder with dwi.nii, dwi.scheme
and mask.nii: ``python commit_peer.py TRACTOGRAM THREADS ITERATIONS``.
"""

import sys

import commit
from commit import trk2dictionary


def main(tractogram: str, threads: int, iterations: int) -> None:
    trk2dictionary.run(tractogram, filename_mask="mask.nii", path_out="COMMIT", n_threads=threads)
    fit = commit.Evaluation(".", ".")
    fit.load_data("dwi.nii", "dwi.scheme", b0_thr=50)
    fit.set_model("StickZeppelinBall")
    fit.model.set(1.7e-3, [], [1.7e-3, 3.0e-3])
    fit.generate_kernels(regenerate=True)
    fit.load_kernels()
    fit.load_dictionary("COMMIT")
    fit.set_threads(threads)
    fit.build_operator()
    fit.fit(max_iter=iterations)
    fit.save_results()
    print("Iterations:", fit.CONFIG["optimization"]["fit_details"]["iterations"])


if __name__ == "__main__":
    if sys.argv[1] == "--setup":  # once per installation, so it is not timed
        commit.setup()
    else:
        main(sys.argv[1], *map(int, sys.argv[2:]))
