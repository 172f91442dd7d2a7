"""A tree with one of everything that a copy can lose."""

import os
import shutil

from .tools import MIB, SOURCE, noise, run


def make_sample_tree(top):
    shutil.copytree(SOURCE / "src", top / "sources")
    (top / "empty folder").mkdir(0o700)
    (top / "empty").touch()
    (top / "large").write_bytes(noise(3 * MIB + 1))
    (top / "odd \udcff\n,name").write_bytes(b"odd")
    with open(top / "sparse", "wb") as sparse:
        sparse.seek(5 * MIB)
        sparse.write(b"end")
    os.link(top / "large", top / "sources/hard link")
    (top / "symlink").symlink_to("sources/../nowhere")
    os.mkfifo(top / "fifo")
    os.setxattr(top / "large", "user.note", b"\0binary\xff")
    os.setxattr(top / "sources", "user.empty", b"")
    if shutil.which("setfacl"):
        run("setfacl", "-m", "u:60001:r", top / "sparse")
    if os.getuid() == 0:
        os.chown(top / "empty", 60001, 60002)
    (top / "empty").chmod(0o4751)
    # rsync leaves a time alone if it is right to the second.
    for index, path in enumerate(top.rglob("*")):
        os.utime(path, ns=(0, 10**18 + index), follow_symlinks=False)
    return top
