import gzip
import io
import zipfile

import pytest
from sbml_text import channels, has_note, sbml

from sbmlbound.api.model import load
from sbmlbound.kernel.errors import ModelError

SBML = "http://identifiers.org/combine.specifications/sbml"
SED_ML = "http://identifiers.org/combine.specifications/sed-ml"
DRAFT, FINAL = (sbml({"X": 0}, [("=> X", rate)]) for rate in ("1", "2"))
EXPERIMENT = '<!-- <sbml> --><sedML><model source="final.xml"/></sedML>'


def entry(location, format=SBML, master="false"):
    return f'<content location="{location}" format="{format}" master="{master}"/>'


def archive(files, *entries, folder="", encoding="utf-8"):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as target:
        for name, text in files.items():
            target.writestr(name, text)
        target.writestr(f"{folder}manifest.xml", f"\n<omexManifest>{''.join(entries)}</omexManifest>".encode(encoding))
    return packed.getvalue()


def is_final(source):
    return channels(load(source), X=0) == [({"X": 1}, 2)]


@pytest.mark.parametrize(
    "master",
    [
        *(
            entry("m/my final.xml", format, "true")
            for format in (
                f"{SBML}.level-3.version-2",
                SBML.upper(),
                "application/xml",
                "http://purl.org/NET/mediatypes/application/sbml+xml",
                "text/plain",
                "",
            )
        ),
        *(
            entry(location, SBML, "true")
            for location in (
                "./m/my final.xml",
                "/m/my final.xml",
                "m/my%20final.xml",
                ".\\m\\my final.xml",
                "file:m/my final.xml",
                " M/My Final.XML ",
            )
        ),
        *(entry("m/my final.xml", SBML, flag) for flag in ("1", "True", " true ")),
        '<o:content xmlns:o="urn:o" o:location="m/my final.xml" o:master="true"/>',
        entry(".", "omex", "true") + entry("m/my final.xml", SBML, "true") + entry("m/my final.xml"),
        entry("run.xml", SED_ML, "true") + entry("m/my final.xml", "application/xml", "true"),
    ],
)
def test_the_master_is_read_however_it_is_spelled(master):
    files = {"draft.xml": DRAFT, "m/my final.xml": FINAL, "run.xml": EXPERIMENT}
    assert is_final(archive(files, entry("draft.xml"), master))


def test_a_master_in_antimony_with_any_ending():
    files = {"draft.xml": DRAFT, "final.txt": "X = 0; => X; 2"}
    assert is_final(archive(files, entry("draft.xml"), entry("final.txt", "text/plain", "true")))


def test_a_manifest_in_utf16_and_in_a_folder():
    files = {"a/draft.xml": DRAFT, "a/final.xml": FINAL}
    assert is_final(archive(files, entry("final.xml", master="true"), folder="a/", encoding="utf-16"))


def test_an_experiment_as_the_master_is_named():
    packed = archive({"final.xml": FINAL, "run.xml": EXPERIMENT}, entry("run.xml", SED_ML, "true"))
    assert is_final(packed) and has_note(load(packed), "run.xml", "none of the changes")


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([entry("draft.xml", master="true"), entry("final.xml", "text/xml", "true")], "more than one as the master"),
        ([entry("draft.xml"), entry("final.xml", "application/xml")], "none of them as the master"),
        ([entry("draft.xml"), entry("final.xml"), entry("run.xml", SED_ML, "true")], "none of them as the master"),
        ([entry("draft.xml"), entry("gone.xml", "application/xml", "true")], "has no file 'gone.xml'"),
        ([entry("draft.xml"), "<broken"], "several models"),
        ([entry("draft.xml"), entry("final.xml", master="true").replace("location", "locaton")], "several models"),
        ([entry("draft.xml"), entry("final.xml", master="true").replace("<", "")], "several models"),
        (["<content/>" * 20_000], "more than 20,000 entries"),
    ],
)
def test_a_choice_is_never_guessed(entries, message):
    with pytest.raises(ModelError, match=message):
        load(archive({"draft.xml": DRAFT, "final.xml": FINAL, "run.xml": EXPERIMENT}, *entries))


def test_a_manifest_does_not_speak_for_another_folder():
    with pytest.raises(ModelError, match="several models"):
        load(archive({"old/m.xml": DRAFT, "m.xml": FINAL}, entry("m.xml", master="true"), folder="old/"))


def test_a_spreadsheet_is_no_archive_of_models():
    with pytest.raises(ModelError, match="an Office document"):
        load(archive({"[Content_Types].xml": "<Types/>"}))


def test_two_files_with_one_name():
    assert is_final(archive({"m.xml": FINAL, "./m.xml": FINAL}))
    with pytest.raises(ModelError, match=r"two different files named 'm\.xml'"):
        load(archive({"m.xml": FINAL, "./m.xml": DRAFT}))


def test_a_wrong_length_does_not_hide_the_master():
    packed = archive({"draft.xml": DRAFT, "final.xml": FINAL}, entry("final.xml", master="true"))
    comment_length = packed.index(b"PK\1\2") + 32
    with pytest.raises(ModelError, match="cannot be unpacked"):
        load(packed[:comment_length] + b"\xff\xff" + packed[comment_length + 2 :])


def test_gzip_may_be_padded_but_not_without_end():
    assert is_final(gzip.compress(FINAL.encode()) + bytes(10_240))
    with pytest.raises(ModelError, match="padding"):
        load(gzip.compress(FINAL.encode()) + bytes(10**6))


def test_a_long_run_of_accents_takes_no_quadratic_time():
    assert is_final(gzip.compress((FINAL + "<!--" + "\u0301\u0316" * 300_000 + "-->").encode()))
