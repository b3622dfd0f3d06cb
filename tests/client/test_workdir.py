"""What `--workdir` ships, what it refuses, and what a pod makes of it."""

import io
import os
import random
import shutil
import socket
import subprocess
import tarfile

import pytest

import hesrpt
from hesrpt.client import snapshot
from hesrpt.client.snapshot import snapshot_of
from tests.cli.rig.objects import an
from tests.client import pods

GIT = {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1", "HOME": os.devnull}


def members(root, said=None):
    archive = snapshot_of(root, ([] if said is None else said).append).archive
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        return {each.name: each for each in tar}


def shipped(root, said=None):
    return {name for name, each in members(root, said).items() if not each.isdir()}


def submit(client, root, *command, **options):
    return client.submit("a", image="i", workdir=root, command=command, replicas=1, **options)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_it_ships_what_git_would_for_random_nested_ignore_files(tmp_path):
    names = ["a", "b", "build", "x.py", "y.log", "a b", "#c", "été"]
    patterns = [
        *("*", "*/", "*.log", "*.py", "a", "a/", "/a", "/a/", "b/*", "b/**", "**/b", "a/**/x.py"),
        *("build/", "build", "a/b", "a/b/", "a b", r"\#c", "#c", "?", "[ab]", "/*", "b/**/", "été"),
        *("x.py  ", "*/x.py", "**/build/**", "/", "[", "\\"),
    ]
    chance, root = random.Random(0), tmp_path / "repository"

    def fill(folder, depth):
        folder.mkdir()
        lines = [chance.choice(("", "", "!")) + it for it in chance.sample(patterns, 4)]
        if chance.random() < 0.7:
            (folder / ".gitignore").write_bytes(chance.choice(("\n", "\r\n")).join(lines).encode())
        for name in chance.sample(names, 4):
            fill(folder / name, depth - 1) if depth and chance.random() < 0.6 else (
                folder / name
            ).touch()

    root.mkdir()
    for number in range(60):
        fill(root / str(number), 3)
    without_git = shipped(root)
    subprocess.run(["git", "init", "-q", root], check=True, env=os.environ | GIT)
    listing = ["git", "-C", root, "ls-files", "-z", "--others", "--exclude-standard"]
    by_git = subprocess.run(listing, check=True, capture_output=True, env=os.environ | GIT).stdout

    assert without_git == shipped(root) == set(by_git.decode().split("\0")) - {""}
    assert 300 < len(without_git) < 0.8 * sum(each.is_file() for each in root.glob("[0-9]*/**/*"))


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_files_that_git_tracks_are_shipped_though_a_pattern_names_them(folder):
    tracked = ["src/data/loader.py", "src/kept.log", "src/data/big.bin", "src/.env"]
    others = ["src/data/rows.csv", "src/data/more/rows.csv", "src/other.log"]
    rules = {".gitignore": "data/\n*.log\n.env\n", "src/.hesrptignore": "*.bin\n"}
    root = folder(rules | dict.fromkeys(tracked + others, ""))
    for words in (["init", "-q"], ["add", "--force", *tracked]):
        subprocess.run(["git", "-C", root, *words], check=True, env=os.environ | GIT)

    assert shipped(root / "src", said := []) == {".hesrptignore", "data/loader.py", "kept.log"}
    assert "credentials: .env." in said[0]


@pytest.mark.parametrize("left_out_by", [".gitignore", ".hesrptignore"])
def test_one_file_can_be_taken_back_from_a_folder_that_is_left_out(folder, left_out_by):
    rules = {".gitignore": "", ".hesrptignore": ""} | {left_out_by: "data/\n"}
    rules[".hesrptignore"] += "!data/x.csv\n!/data/small/*.json\n"
    wanted = {"data/x.csv", "data/small/a.json"}
    others = {"data/y.csv", "data/small/b", "data/z/x.csv"}
    root = folder(rules | dict.fromkeys(wanted | others, ""))

    assert shipped(root) == wanted | rules.keys()


def test_the_rules_of_a_repository_do_not_reach_into_its_submodule(folder):
    files = ["a.cfg", "sub/.git", "sub/own.cfg"]
    root = folder({".gitignore": "*.cfg\n"} | dict.fromkeys(files, ""))

    assert shipped(root) == {".gitignore", "sub/own.cfg"}


def test_a_folder_within_a_repository_has_its_rules_unless_they_ignore_the_folder_itself(folder):
    rules = {".gitignore": "*.log\nscratch/\n", ".git/info/exclude": "notes.txt\n"}
    files = [
        f"{top}/{name}" for top in ("src", "scratch") for name in ("a.py", "a.log", "notes.txt")
    ]
    root = folder(rules | dict.fromkeys(files, ""))

    assert shipped(root / "src") == {"a.py"}
    assert shipped(root / "scratch") == {"a.py", "a.log", "notes.txt"}


def test_an_ignore_file_from_another_system_is_read_or_refused(folder):
    root = folder({".gitignore": "\ufeffdata\r\n", "data": "", "a.py": ""})
    assert shipped(root) == {".gitignore", "a.py"}

    assert shipped(folder({".gitignore": "# old Mac OS\rdata\r"})) == {".gitignore", "a.py"}

    (root / ".gitignore").write_text("data\n", "utf-16")
    with pytest.raises(hesrpt.InputError, match=r"\.gitignore is not UTF-8"):
        shipped(root)


def test_credentials_and_tools_files_stay_behind_unless_asked_for(folder, said):
    private = [".env", "conf/.env.local", "id_rsa", ".aws/credentials", "tls.key"]
    of_tools = [".git/HEAD", "lib/__pycache__/a.pyc", "py311/pyvenv.cfg", "py311/lib/a.py"]
    root = folder(dict.fromkeys([*private, *of_tools, "a.py", ".env.example", "made.json"], ""))
    folder({".gitignore": "made.json\n!.env\nid_rsa"})

    assert shipped(root, said) == {".gitignore", "a.py", ".env.example"}
    assert "credentials: .aws, .env, conf/.env.local, tls.key. " in said[0]

    folder({".hesrptignore": "!/.env\n!made.json\na.py\n.*ignore"})
    assert shipped(root) == {".env", ".env.example", "made.json"}


def test_links_are_never_followed_and_special_files_are_left_out(
    folder, tmp_path, said, monkeypatch
):
    (tmp_path / "private").write_text("not to be shipped")
    root = folder({"lib/a.py": ""})
    links = {"near": "lib/a.py", "far": root / "lib", "out": "../private", "loop": "loop"}
    for name, target in links.items():
        (root / name).symlink_to(target)
    (root / "lib/up").symlink_to("..")
    os.mkfifo(root / "pipe")
    monkeypatch.chdir(root)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("socket")

    found = {name: each.linkname for name, each in members(root, said).items()}

    assert found == links | {"far": "lib", "lib": "", "lib/a.py": "", "lib/up": ".."}
    assert said == ["These links are shipped, but what they point to is not: out."]


def test_a_file_of_the_command_that_the_pod_would_not_find_is_named(client, folder, said):
    root = folder({".gitignore": "*.yaml", "a.py": "", "conf.yaml": ""})

    submit(client, root, "python", root / "a.py", "./conf.yaml", "./a.py", ".", "x" * 5000, "/bin")

    assert [each for each in said if each.startswith("The command")] == [
        f"The command names '{root}/a.py', a path of this machine. In the pod that is 'a.py'.",
        "The command names './conf.yaml', which is left out of the workdir.",
    ]


def test_the_same_files_give_the_same_archive_whatever_their_times(folder):
    root = folder({"a.py": "1"})
    first = snapshot_of(root, print).archive
    os.utime(root / "a.py", (5, 5))
    assert snapshot_of(root, print).archive == first

    assert snapshot_of(folder({"a.py": "2"}), print).archive != first


@pytest.mark.parametrize("shell", pods.SHELLS)
def test_a_pod_runs_the_snapshot_with_its_modes_and_odd_names(
    client, server, folder, tmp_path, shell
):
    odd = [
        "-rf",
        "a b/$(HOME) 'x'",
        "new\nline",
        "données/模型",
        "not-utf8-\udcff",
        "d/" * 70 + "e",
    ]
    weights = random.Random(0).randbytes(int(2.5 * 2**20))
    script = '#!/bin/sh\necho "$@" > made; cat made link; exit 3'
    root = folder({name: name for name in odd} | {"run.sh": script, "w": weights, "empty/": ""})
    (root / "run.sh").chmod(0o700)
    (root / "-rf").chmod(0o400)
    (root / "link").symlink_to("-rf")

    submit(client, root, "./run.sh", "two words", "$HOME")
    (root / "run.sh").write_text("edited later")

    secrets = pods.secrets_in(server)
    ran = pods.run(pods.pod_spec(server, "a"), tmp_path / "pod", shell, secrets)
    assert ran == (3, "two words $HOME\n-rf")
    assert [each["immutable"] for each in secrets] == [True] * 3
    workdir = tmp_path / "pod/workdir"
    assert [os.fsdecode((workdir / name).read_bytes()) for name in odd] == odd
    assert (workdir / "w").read_bytes() == weights
    assert (workdir / "empty").is_dir()
    assert (workdir / "-rf").stat().st_mode & 0o444 == 0o444


def test_a_damaged_archive_never_runs_the_command(client, server, folder, tmp_path):
    submit(client, folder({"w": random.Random(0).randbytes(2**20 + 9999)}), "echo", "it ran")

    code, log = pods.run(pods.pod_spec(server, "a"), tmp_path, "sh", pods.secrets_in(server)[:1])

    assert (code, "it ran" in log, "cannot be unpacked" in log) == (1, False, True)


def test_a_folder_that_is_too_large_is_refused_before_the_cluster_is_asked(client, server, folder):
    noise = random.Random(0).randbytes
    root = folder({"a.py": "1", "data/big.bin": noise(3 * 2**20), "model.pt": noise(2**19)})
    largest = r"The largest files are data/big.bin \(3 MiB\), model.pt \(512 KiB\), a.py \(1 B\)"
    with pytest.raises(hesrpt.InputError, match=f"limit of 3 MiB once compressed. {largest}"):
        submit(client, root, "true")

    with (root / "corpus").open("wb") as sparse:
        sparse.truncate(2**40)
    with pytest.raises(hesrpt.InputError, match=r"limit of 64 MiB.* are corpus \(1024 GiB\), data"):
        submit(client, root, "true")
    assert server.requests == []


def test_too_many_files_are_refused_by_their_folder(folder, monkeypatch):
    monkeypatch.setattr(snapshot, "MOST_ENTRIES", 20)
    with pytest.raises(hesrpt.InputError, match=r"over 20 files. Most are in images \(20\), a.py"):
        shipped(folder({"a.py": ""} | {f"images/{number}": "" for number in range(30)}))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--workdir code/a.py -- true", "is not a folder"),
        ("--workdir '' -- true", "is not a folder"),
        ("--workdir code/empty -- true", "has no file to ship"),
        ("--workdir code", "--workdir needs a command"),
        ("--workdir code --volume v:/workdir -- true", "two volumes would be mounted at"),
        ("--workdir code --volume v:/workdir/data -- true", "unpacked over the volume"),
        ("--workdir code --target job/x -- true", "takes no flag for its pods"),
    ],
)
def test_a_workdir_that_cannot_work_is_refused(run, server, folder, monkeypatch, flags, words):
    monkeypatch.chdir(folder({"a.py": "", "data/x": "", "empty/": ""}).parent)

    ran = run(f"submit a --image i {flags}")

    assert (ran.code, words in ran.err, server.writes) == (2, True, [])


def test_the_snapshot_goes_with_the_job_and_no_other_job_has_its_name(client, server, folder):
    server.add(an("PersistentVolumeClaim", "v", spec={"accessModes": ["ReadWriteMany"]}))
    job = submit(client, folder({"a.py": ""}), "true", volume="v:/workdir/data")
    [first] = pods.secrets_in(server)
    assert [each["kind"] for each in first["metadata"]["ownerReferences"]] == ["MalleableJob"]
    server.change("ml/jobs/a", {"spec": {"selector": {}}})

    job.cancel()
    assert list(server.objects) == ["ml/persistentvolumeclaims/v"]

    submit(client, folder({"a.py": ""}), "true")
    assert pods.secrets_in(server)[0]["metadata"]["name"] != first["metadata"]["name"]
