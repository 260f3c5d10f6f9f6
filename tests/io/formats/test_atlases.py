"""A user's own atlas: its table however it was saved, and its image for each subject."""

import nibabel as nib
import numpy as np
import pytest
from toy_scans import LAS, add_scan

from connectome_wf.errors import BadDataError, MissingInputError, UsageError
from connectome_wf.io.bids.dataset import find_scans
from connectome_wf.io.formats.atlases import MAX_NODES, read_node_table
from connectome_wf.settings.inputs import InputSettings

CLEAN = "index\tname\n3\tLeft précuneus\n7\tV1_R\n40\tstem\n"
SPELLINGS = {
    "clean": CLEAN.encode(),
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "excel": CLEAN.replace("\t", ";").replace("\n", "\r\n").encode("cp1252"),
    "utf-16": CLEAN.encode("utf-16"),
    "commas": CLEAN.replace("\t", ",").encode(),
    "spreadsheet": 'My atlas;\n;\nName;Index\n"V1_R";7,0\nLeft précuneus; 3\n;\nstem;40'.encode(),
    "more columns": "index\tcolor\tname\n0\t#000\tnone\n3\t#fff\tLeft précuneus\n40\t\tstem\n"
    "7\tn/a\tV1_R\n".encode(),
    "colour table": "#No. Label R G B A\n\n0 Unknown 0 0 0 0\n  3  Left précuneus  1 2 3 0\n"
    "7\tV1_R 9 9 9 0 # calcarine\n40 stem 4 4 4 255\n".encode(),
    "mrtrix": "# nodes\n0 ??? Unknown 0 0 0 0\n3 L.PC Left_précuneus 1 2 3 255\n"
    "7 R.V1 V1_R 1 2 3 255\n7 R.V1 V1_R-proper 1 2 3 255\n40 BS stem 1 2 3 255\n".encode(),
    "itk-snap": '# IDX -R- -G- -B- -A-- VIS MSH LABEL\n 0 0 0 0 0 0 0 "Clear Label"\n'
    ' 3 9 8 7 0.5 1 1 "Left précuneus"\n 7 9 8 7 1 1 0 "V1_R"\n40 9 8 7 1 1 1 "stem"\n'.encode(),
    "aal": "PQG\tLeft précuneus\t3\r\nV1D\tV1_R\t7\r\nTC\tstem\t40\r\n".encode(),
    "mrtrix destrieux": "3 Left_précuneus 1 2 3 255\n7 V1_R 1 2 3 255\n7 V1_R-Proper 1 2 3 255\n"
    "40 stem 1 2 3 255\n".encode(),
    "aal3": "3 Left_précuneus 3\n7 V1_R 7\n40 stem \n".encode(),
    "mricron": "3 Left_précuneus 6301\n7 V1_R 5002\n40 stem 9100\n".encode(),
    "fsleyes": "3 0.5 0.1 1.0 Left précuneus\n7 0 0 1 V1_R\n40 1.0 0.25 0 stem\n".encode(),
    "fsl labels": '<?xml version="1.0" encoding="ISO-8859-1"?><atlas><header><type>Label</type>'
    '</header><data><label index="3" x="1">Left précuneus</label><label index="7">V1_R</label>'
    '<label index="40">stem</label></data></atlas>'.encode("latin-1"),
    "fsl probabilities": "<atlas><header><type>Probabilistic</type></header><data>"
    '<label index="2">Left précuneus</label><label index="6">V1_R</label>'
    '<label index="39">stem</label></data></atlas>'.encode(),
    "spm": "<atlas><data><label><index>3</index><name>Left précuneus</name></label><label><index>7"
    "</index><name>V1_R</name></label><label><index>40</index><name>stem</name></label></data>"
    "</atlas>".encode(),
    "workbench": "Left précuneus\n3 1 2 3 255\nV1_R\n7 1 2 3 255\nstem\n40 1 2 3 255\n".encode(),
    "centroids": "ROI Label,ROI Name,R,A,S\n3,Left précuneus,-5,1,2\n7,V1_R,4,1,2\n"
    "40,stem,0,1,2".encode(),
    "pandas": ",label,region\n0,3,Left précuneus\n1,7,V1_R\n2,40,stem\n".encode(),
    "no headings": "3;Left précuneus;parietal\n7;V1_R;occipital\n40;stem;other\n".encode(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_spelling_gives_the_clean_nodes(tmp_path, spelling):
    (tmp_path / "table").write_bytes(SPELLINGS[spelling])
    nodes = read_node_table(tmp_path / "table")
    assert nodes.ids.tolist() == [3, 7, 40]
    first, *others = nodes.names
    assert [first.replace("_", " "), *others] == ["Left précuneus", "V1_R", "stem"]
    assert nodes.hemispheres == ("L", "R", "n/a")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("précuneus", "視床").encode("cp932"), "Save it as UTF-8"),
        (CLEAN.encode() + b"7\tV2\n", "line 5: label 7 is both"),
        (b"index\tname\n1.5\tV1\n", "line 2: '1.5' is not a label id"),
        (b"index\tname\n1\t\n", "line 2: label 1 has no name"),
        (b"index,name\n1,Gyrus, left\n", "line 2: 3 values stand under 2 headings"),
        (b"1 10 20 30\n2 10 20 30\n", "only numbers"),
        (b"V1\nV2\nV3\n", "line 1: 'V1' is not a label id"),
        (b"V1 1 10 20 30\nV2 2 10 20 30\n", "which is the id"),
        (b"1 V1\n2 10 20 30 1 1 1 V2\n", "line 2 is not laid out"),
        (b"No.,Value,Name\n1,2001,V1\n2,2002,V2\n", "could each be"),
        (b"PK\x03\x04" + bytes(40), "Save the table as CSV"),
        (b"<html></html>", "not an atlas"),
        (b"", "no grey matter region"),
        (b"".join(b"%d r%d\n" % (n, n) for n in range(1, MAX_NODES + 2)), "more than the limit"),
    ],
    ids=range(14),
)
def test_a_doubtful_table_names_the_cause(tmp_path, content, cause):
    (tmp_path / "table.tsv").write_bytes(content)
    with pytest.raises(BadDataError, match=f"table.tsv.*{cause}"):
        read_node_table(tmp_path / "table.tsv")


def test_names_keep_their_own_numbers_and_words(tmp_path):
    for names in (["area 1", "area 2"], ["Left amygdala", "Right insula"], ["46", "V1"]):
        for colour in ("", " 1 2 3 0"):
            rows = [f"{number} {name}{colour}\n" for number, name in enumerate(names, 1)]
            (tmp_path / "table").write_text("".join(rows))
            assert list(read_node_table(tmp_path / "table").names) == names


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ('1 9 8 7 1 1 1 "44"\n2 9 8 7 1 1 1 "45"', ("44", "45")),
        ('1 9 8 7 1 1 1 "Label #1"\n2 9 8 7 1 1 1 "a, b; 2"', ("Label #1", "a, b; 2")),
        ("1 0 0.5 1 Pole\n2 1 0 0 Gyrus, anterior part", ("Pole", "Gyrus, anterior part")),
    ],
)
def test_names_after_colours_stay_whole(tmp_path, content, names):
    (tmp_path / "table").write_text(content)
    assert read_node_table(tmp_path / "table").names == names


def test_regions_that_share_an_id_are_one_node_and_told(tmp_path, caplog):
    (tmp_path / "table").write_text("1 Thalamus\n1 Thalamus-Proper\n2 cuneus\n2 lingual\n")
    assert read_node_table(tmp_path / "table").names == ("Thalamus", "cuneus")
    assert "several names to the labels 2." in caplog.text


def test_a_column_of_networks_is_kept(tmp_path):
    (tmp_path / "table").write_text("index,name,network\n1,V1,Vis\n2,CSF,\n3,stem,\n")
    nodes = read_node_table(tmp_path / "table")
    assert (nodes.networks, nodes.omitted) == (("Vis", "n/a"), (2,))


def test_freesurfers_own_table_without_white_matter_or_ventricles(shared):
    nodes = read_node_table(shared / "data/freesurfer/FreeSurferColorLUT.txt")
    names = dict(zip(nodes.ids.tolist(), nodes.names, strict=True))
    assert (names[17], names[2024]) == ("Left-Hippocampus", "ctx-rh-precentral")
    assert not {0, 2, 4, 24, 41, 251, 1000, 3024} & set(names)


def test_each_subject_needs_an_image_of_their_own(tmp_path):
    (tmp_path / "table.tsv").write_text(CLEAN, encoding="utf-8")

    def find(image):
        atlases = tmp_path / image, tmp_path / "table.tsv"
        return find_scans(tmp_path / "bids", InputSettings(custom_atlases=atlases))

    for subject in "12":
        add_scan(tmp_path / "bids", f"sub-{subject}")
        image = nib.Nifti1Image(np.ones((3, 3, 3), np.uint8), LAS)
        nib.save(image, tmp_path / f"{subject}_seg-mine_dseg.nii")
    found = [scan.parcellations["mine"].name for scan in find("{subject}_seg-mine_dseg.nii")]
    assert found == ["1_seg-mine_dseg.nii", "2_seg-mine_dseg.nii"]
    with pytest.raises(UsageError, match="both sub-1 and sub-2"):
        find("1_seg-mine_dseg.nii")
    with pytest.raises(MissingInputError, match="absent.nii"):
        find("absent.nii")


def test_freesurfer_8s_tissue_type_is_no_part_of_a_name(tmp_path):
    rows = ["1 area1 1 2 3 0 2", "2 area2 4 5 6 0", "3 area 17 7 8 0 0", "4 area4 0 80 0 0 3"]
    (tmp_path / "lut.txt").write_text("\n".join(rows))
    assert read_node_table(tmp_path / "lut.txt").names == ("area1", "area2", "area 17", "area4")
