"""The tests never run a kernel that was compiled from other sources."""

import re

from tests import kernels


def test_a_change_to_any_file_leaves_the_compiled_kernels_behind(tmp_path):
    called = tmp_path / "src" / "knockon" / "simulation" / "core" / "called.py"
    called.parent.mkdir(parents=True)
    called.write_text("LIMIT = 1")
    before = kernels.cache_folder(tmp_path)
    before.mkdir(parents=True)
    assert kernels.cache_folder(tmp_path).exists()
    called.write_text("LIMIT = 2")
    assert kernels.cache_folder(tmp_path) != before
    assert not before.exists()


def test_every_package_with_a_kernel_is_watched():
    source = kernels.ROOT / "src" / "knockon"
    compiling = {
        file.relative_to(source).parts[0]
        for file in source.rglob("*.py")
        if re.search(r"(?m)^(from .*\.compiled |(import|from) numba)", file.read_text("utf-8"))
    }
    assert compiling
    assert compiling <= set(kernels.COMPILED)
