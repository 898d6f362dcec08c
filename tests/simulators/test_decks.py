"""Input decks, copied files and kept folders, and what makes a command another model."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import bayes_aetc as ba
from bayes_aetc.errors import InputError, ModelError
from bayes_aetc.io.functions import NamedFunction
from bayes_aetc.io.studyfile_models import described_model, runnable_model
from tests.simulators.test_command import shell
from tests.simulators.test_printed_output import notes_of

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are POSIX tools")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def filled(template, row, **options):
    Path("deck.in").write_bytes(template)
    command = shell("echo 1", templates={"case/deck": "deck.in"}, keep="all", **options)
    pickle.loads(pickle.dumps(command))(row)
    (deck,) = Path("kept_runs").glob("*/case/deck")
    return deck.read_bytes()


@pytest.mark.parametrize(
    ("template", "deck"),
    [
        ("{load} {n} {0:6.2f}|{n:03d} {n:.2} {row}", "0.5 4   0.50|004 4.0 0.5 4"),
        ('{"a":{load}} {steel} {{steel}} {} {1, 2} {7} ${HOME} { n', None),
        ("{{load}} {{1}}", "{load} {1}"),
    ],
)
@pytest.mark.parametrize("row", [np.array([0.5, 4]), {"n": 4, "load": 0.5}])
def test_only_placeholders_change(template, deck, row):
    expected = deck or template.replace("{load}", "0.5")
    assert filled(template.encode(), row, names=["load", "n"]).decode() == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_a_deck_keeps_its_encoding_and_line_ends(encoding):
    text = "* Länge in µm\r\nL = {0}\r\n"
    assert filled(text.encode(encoding), [2.5]) == text.format(2.5).encode(encoding)


def test_a_tables_headings_are_placeholders():
    row = {"E (GPa)": 210.0, "wall.depth": 0.25, "mu[0]": 3}
    deck = filled(b"{E (GPa)} {wall.depth:.1e} {{mu[0]}} {wall_depth}", row)
    assert deck == b"210.0 2.5e-01 {mu[0]} {wall_depth}"
    assert ba.Command(["echo", "{mu[0]}", "1{E (GPa)}"])(row).tolist() == [3, 1210]


def test_a_value_stays_text():
    soil = r"{k} \1 $(x) 'y'"
    assert filled(b"{soil};{k}", {"soil": soil, "k": [1.0, 2.5]}).decode() == f"{soil};1.0 2.5"


@pytest.mark.parametrize(
    ("value", "spec", "word"),
    [
        (4.0, "", "4"),
        (4.0, ":.1f", "4.0"),
        (4.0, ":>4", " 4.0"),
        (1e22, "", "1.0e+22"),
        (-0.0, "", "-0"),
    ],
)
def test_a_whole_number_has_no_point_unless_its_format_gives_one(value, spec, word):
    assert shell(f'test "$0" = "{word}" && echo 1', f"{{0{spec}}}")([value]) == 1


def test_arguments_take_inputs_by_name_without_names():
    command = ba.Command(["echo", "{ribs}", "{0}", "{loads}"])
    assert command({"v": 0.5, "ribs": 4, "loads": np.array([1, 2])}).tolist() == [4, 0.5, 1, 2]
    with pytest.raises(InputError, match="Did you mean 'rib'"):
        command({"rib": 4})


def test_runs_get_their_own_copies_though_old_ones_lie_beside_the_study():
    Path("case").mkdir()
    for name, text in {"case/mesh": "2", "deck": "99", "deck.in": "{0}", "k": "3"}.items():
        Path(name).write_text(text + "\n")
    script = 'cat "$0" "$1" "$2"; echo 0 > "$1"; echo 0 > "$2"'
    command = shell(
        script, "./deck", "case/mesh", "k", templates={"deck": "deck.in"}, files=["case", "k"]
    )
    assert [command([x]).tolist() for x in (5, 6)] == [[5, 2, 3], [6, 2, 3]]


def test_the_program_may_be_a_template():
    Path("run.in").write_text("#!/bin/sh\necho {0}\n")
    Path("run.in").chmod(0o555)
    assert ba.Command(["./run.sh"], templates={"run.sh": "run.in"})([1.5]) == 1.5


def test_an_old_result_among_the_copied_files_is_not_read():
    Path("out").write_text("7")
    with pytest.raises(ModelError, match="did not write out"):
        shell("true", files=["out"], output="out")([0])
    assert shell("echo 7 > out", files=["out"], output="out")([0]) == 7


@pytest.mark.parametrize(("keep", "kept"), [(None, []), ("failed", ["1"]), ("all", ["0", "1"])])
def test_which_folders_are_kept(keep, kept):
    command = shell(
        'printf "$0" > log; echo 5; echo why >&2; exit "$0"', "{0}", keep=keep, workdir="a/b"
    )
    assert command([0]) == 5
    with pytest.raises(ModelError) as caught:
        command([1])
    assert sorted((one / "log").read_text() for one in Path("a/b").iterdir()) == kept
    if keep:
        folder = Path(str(caught.value).rpartition("kept: ")[2])
        assert [(folder / name).read_text() for name in ("log", "bayes-aetc.stderr")] == [
            "1",
            "why\n",
        ]


@pytest.mark.parametrize(
    ("written", "warns"), [("{laod}", 1), ("{ Load }", 1), ("{{load}}", 1), ("{load} {loads}", 0)]
)
def test_a_misspelt_placeholder_is_warned_of(written, warns):
    Path("deck.in").write_text(written + " {steel}")
    notes = notes_of(shell("echo {1}", names=["load", "y"], templates={"deck": "deck.in"}))
    assert (
        sum(f"{written} in deck as text, and never got the input 'load'" in n for n in notes)
        == warns
    )
    assert len(notes) == warns


@pytest.mark.parametrize(
    ("redirection", "exists", "warns"), [(">", True, True), (">", False, True), (">>", True, False)]
)
def test_a_shared_file_that_runs_overwrite_is_warned_of(redirection, exists, warns, tmp_path):
    if exists:
        Path("work.tmp").write_text("0\n")
    name = "work.tmp" if exists else tmp_path / "work.tmp"
    notes = notes_of(shell(f'echo "$1" {redirection} "$0"; echo "$1"', name, "{0}"))
    assert any(note.startswith("Warning") and "work.tmp" in note for note in notes) == warns


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"templates": ["deck.in"]}, "each deck's name and its template"),
        ({"templates": {"../deck": "a/k"}}, "inside the run's scratch folder"),
        ({"templates": {"deck": "absent"}}, "Cannot read the template"),
        ({"files": ["absent"]}, "there is no"),
        ({"files": [3]}, "must be a path"),
        ({"files": ["a/k"], "templates": {"k": "a/k"}}, "would be named 'k'"),
        ({"files": ["a"], "workdir": "a/runs"}, "copied into every run"),
        ({"keep": True}, "Choose from: failed, all"),
        ({"workdir": "a/k"}, "is a file"),
        ({"pattern": {"lift": "("}}, "not a regular expression"),
    ],
)
def test_mistakes_are_refused_before_any_run(options, message):
    Path("a").mkdir()
    Path("a/k").touch()
    with pytest.raises(InputError, match=message):
        shell("echo 1", **options)


def test_a_study_files_paths_start_beside_it(tmp_path):
    (folder := tmp_path / "study").mkdir()
    (folder / "deck.in").write_text("lift = {x}\n")
    (folder / "more").write_text("drag = 2\n")
    entry = {
        "command": ["cat", "deck", "more"],
        "templates": {"deck": "deck.in"},
        "files": ["more"],
    }
    entry |= {"keep": "all", "workdir": "runs", "pattern": {"l": "lift = (.*)", "d": "drag = (.*)"}}
    model = runnable_model(entry, described_model(entry, 0, folder), ["x"], folder)
    assert model.fn([1.5]) == {"l": 1.5, "d": 2} and len(list(folder.glob("runs/*/deck"))) == 1
    with pytest.raises(InputError, match=r'"deck\.inp" ='):
        runnable_model(entry | {"templates": {"deck": {"inp": "deck.in"}}}, model, ["x"], folder)


def test_identity_ignores_the_machine_and_sees_settings_and_edits(tmp_path):
    def identity(folder, last="1", edited="", **options):
        (base := tmp_path / folder).mkdir()
        for name in ("solver.py", "deck.in", "mesh"):
            (base / name).write_text(name + "!" * (name == edited))
        given = {"templates": {"deck": "deck.in"}, "files": [base / "mesh"], "folder": base}
        return ba.Command([sys.executable, base / "solver.py", last], **given, **options).identity()

    first = json.loads(json.dumps(identity("a")))
    assert identity("b", timeout=5, keep="all", workdir="w") == first
    assert identity("c", last="2")["settings"] != first["settings"]
    assert identity("d", pattern="x")["settings"] != first["settings"]
    for name in ("solver.py", "deck.in", "mesh"):
        edited = identity(f"with {name}", edited=name)
        assert edited["settings"] == first["settings"]
        assert len(edited["sources"].items() - first["sources"].items()) == 1


def test_a_log_that_runs_add_to_is_no_part_of_the_identity(tmp_path):
    def command():
        return shell('echo run >> "$0"; echo 1', tmp_path / "diary.txt")

    first = command().identity()
    assert command()([0]) == 1 and command().identity() == first


def test_a_named_functions_identity_is_its_config_and_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("bent_beam.py").write_text("def sag(x, k): return x / k\n")
    first, other = (NamedFunction("bent_beam:sag", tmp_path, k=k).identity() for k in (1, 2))
    assert first["settings"] != other["settings"] and first["sources"] == other["sources"]
    Path("bent_beam.py").write_text("def sag(x, k): return x * k\n")
    assert NamedFunction("bent_beam:sag", tmp_path, k=1).identity()["sources"] != first["sources"]
