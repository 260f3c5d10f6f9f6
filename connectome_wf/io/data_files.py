"""Every file that may be downloaded, each pinned to a commit and a checksum."""

from connectome_wf.io.data_folder import DataFile

_GITHUB = "https://raw.githubusercontent.com"
_BRAINCHOP = f"{_GITHUB}/neuroneural/brainchop/4c87885f3a2a8835e260d521dcec922b58d91d41"
_MULTI_ATLAS = f"{_GITHUB}/faskowit/multiAtlasTT/ad8937cc9e0f2387bc56977074937d7858666bec"
_ENIGMA = f"{_GITHUB}/MICA-MNI/ENIGMA/d66a7ef320a913f9441bf1089b44f1dad11e5724"
_NEUROPARC = f"{_GITHUB}/neurodata/neuroparc/5a5e7469671e65cb58087c47b69d0edb71dc2966/atlases"

_FSAVERAGE_SUMS = """
    5d98f9cab86170842a2c70752025a251c865f30e79dd0c612194028ba065ee2b  lh.hcp-mmp-b.annot
    d6f75587ceedae705ac45252f72e0a6e74d33d6a347233efb7a15899f8c99294  rh.hcp-mmp-b.annot
    cc92db8dee0091ea3d19c265ca0e4387982f4d78e82ec9a1b227ee829d4c8fcc  lh.schaefer100-yeo17.annot
    dfb63fc3244ba56b9609d4854a41e8cdd165c168b93b69ac2a60a0e7c4890f82  rh.schaefer100-yeo17.annot
    7b83bd37b30ced55bacf21aa837404bca453fa6f1b2fa4b2d1d3cf185c4950db  lh.schaefer200-yeo17.annot
    70a78d74b1be6110e0d272b8c82c08f284633f0f003148c743b480a7bf13f7f5  rh.schaefer200-yeo17.annot
    4121084967a6fb51bafe4ee1dd0e79aabfad90b20424866a6b46069efc1f2d51  lh.schaefer400-yeo17.annot
    515c9de716435fcedf7062c8116fb4e039e74b21a37191fa715d6c7712b62dad  rh.schaefer400-yeo17.annot
    2190f9bb64ee0f0187b3282d5d927687ee3ca1fd700986040676df6154764f51  lh.sphere.gii
    29476166d361b6c33169b8a8150e65b0fda0b9330baae0a621a7b41e546d2e5d  rh.sphere.gii
    905c5c3cc9ece80e12a83921462e14b2a9a90fe6b25a78420b6c16e1fd513e2c  lh.pial5.gii
    00762a90a329d559540c7a656bcdda240f465105a2a870074cc6afa036d7a7e1  rh.pial5.gii
"""


def _fsaverage_file(sha256: str, name: str) -> DataFile:
    hemisphere, what, _ = name.split(".")
    if surface := {"sphere": "fsa_sphere", "pial5": "fsa5"}.get(what):
        origin = f"{_ENIGMA}/enigmatoolbox/datasets/surfaces/{surface}_{hemisphere}.gii"
    else:
        origin = f"{_MULTI_ATLAS}/atlas_data/{what}/{name}"
    return DataFile(f"atlases/fsaverage/{name}", sha256, origin)


MESHNET = DataFile(
    "meshnet/model.bin",
    "a7e597568dc7750c64cce8c64c4ca3ec7215716949efd741f19904da1baffa81",
    f"{_BRAINCHOP}/public/models/model30chan50cls/model.bin",
)
COARSE_MESHNET = DataFile(
    "meshnet/18-classes/model.bin",
    "7039651d91c4cee0b7b1ddfe93fe2f5cb9b71d99f5a126fdef407e2a36bb52d4",
    f"{_BRAINCHOP}/public/models/model30chan18cls/model.bin",
)

FSAVERAGE = {
    name: _fsaverage_file(sha256, name)
    for sha256, name in map(str.split, _FSAVERAGE_SUMS.strip().splitlines())
}
"""The atlases on fsaverage, its spheres and fsaverage5's pial surfaces, by file name."""


def _mni_file(folder: str, name: str, sha256: str) -> DataFile:
    return DataFile(f"atlases/mni/{name}", sha256, f"{_NEUROPARC}/{folder}/{name}")


MNI152 = _mni_file(
    "reference_brains",
    "MNI152NLin6_res-1x1x1_T1w_descr-brain.nii.gz",
    "32d5be33460f995a5d305507053c8862c823d9ca6bfb543381308df14590f212",
)
SCHAEFER_IN_MNI152 = _mni_file(
    "label/Human",
    "Schaefer400_space-MNI152NLin6_res-1x1x1.nii.gz",
    "67c1cc3d17366aedd1ccb59bda46f0a6173009a17cd7a07ace9f2cc11941d883",
)

COLLECTIONS = {
    "meshnet": (MESHNET, COARSE_MESHNET),
    "atlases": (*FSAVERAGE.values(), MNI152, SCHAEFER_IN_MNI152),
}
"""What ``connectome-wf fetch`` can be asked for."""
